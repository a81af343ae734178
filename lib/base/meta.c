#include "base/meta.h"

#include "base/anchor.h"
#include "base/libc.h"
#include "base/list.h"
#include "base/options.h"
#include "base/os/os.h"

#define CHUNK_BYTES (64 * KiB)
#define FIRST_AREA_BYTES (2 * MiB)
// Each call touches metadata far from its block, so a big heap saves many TLB misses.
#define HUGE_PAGES_FROM (6 * MiB)
#define LARGEST_AREA_BYTES (64 * MiB)
#define LARGEST_TABLE_IN_CORE (2 * MiB)
// Each mapping costs time at the start, at every fork and at the end, so the first tables share
// one.
#define FIRST_TABLES_BYTES (8 * MiB)
// Each class would start an OS page, so the first small objects share chunks, and are never reused.
#define LARGEST_MIXED_OBJECT (6 * KiB)

// Objects grow by a cache line up to LINEAR_CLASSES lines; beyond, a class is "n to a chunk".
enum {
  CHUNK_LINES = CHUNK_BYTES / CACHE_LINE - 1,
  LINEAR_CLASSES = 32,
  CLASSES = 2 * LINEAR_CLASSES,
  MIXED = CLASSES,
  MIXED_CHUNKS = 2,
  GROWTH = 3,
  WARM_CHUNKS = 32,
  MOST_MAPPINGS_NOTED = 4096,
  CHUNKS_PER_STACK = (4 * KiB) / sizeof(void *) - 2,
};

// Heads a run of CHUNK_BYTES that holds objects of one class.
struct CACHE_ALIGNED chunk {
  struct list_node node; // in `roomy` unless full, or in `warm` when empty
  void *freed;           // linked through each object's first word
  uint32_t object_bytes;
  uint32_t untouched; // offset of the first object never handed out
  uint32_t used;
  uint32_t size_class;
  bool zeroed; // the bytes from `untouched` on
};

// Remembers purged chunks without touching them. It lives in a purged chunk itself.
struct cold_stack {
  struct cold_stack *below;
  size_t count;
  void *chunks[CHUNKS_PER_STACK];
};

static struct lock lock;
static struct list roomy[CLASSES];
static struct list warm;
static size_t warm_count;
static struct cold_stack *cold;
static uintptr_t area_next, area_end;
static size_t mapped_bytes, committed_bytes;
static struct chunk *mixed;
static size_t mixed_count;
static uintptr_t first_tables; // 0 if there is no such mapping
static size_t first_tables_used;

static struct range mappings[MOST_MAPPINGS_NOTED];
static size_t mapping_count;
INSPECTED(meta, mappings);
INSPECTED(meta, mapping_count);

static void note_mapping(struct range mapping) {
  size_t index = add_relaxed(&mapping_count, 1) - 1;
  if (index >= COUNT_OF(mappings)) return;
  store_relaxed(&mappings[index].start, mapping.start);
  // Release pairs with meta_visit_mappings.
  store_release(&mappings[index].end, mapping.end);
}

void meta_visit_mappings(range_visitor *visit) {
  for (size_t i = 0; i < min_size(load_relaxed(&mapping_count), COUNT_OF(mappings)); i++) {
    uintptr_t end = load_acquire(&mappings[i].end);
    if (end) visit((struct range){load_relaxed(&mappings[i].start), end});
  }
}

static uintptr_t map_between_guards(size_t size) {
  uintptr_t start = os_map(size + 2 * os_page_size, 0);
  if (!start) return 0;
  note_mapping(range_at(start, size + 2 * os_page_size));
  // Where huge pages are the default, the first touch of a sparse table would take a whole one.
  if (size >= FIRST_AREA_BYTES / 2) os_use_huge_pages(start, size + 2 * os_page_size, false);
  start += os_page_size;
  if (SECURE) {
    os_protect(start - os_page_size, os_page_size, false);
    os_protect(start + size, os_page_size, false);
  }
  return start;
}

void meta_init(void) {
  if (os_address_space_limit() == SIZE_MAX) first_tables = map_between_guards(FIRST_TABLES_BYTES);
}

static uintptr_t find_room(size_t size) {
  size_t end = first_tables && size <= LARGEST_TABLE_IN_CORE ? add_relaxed(&first_tables_used, size)
                                                             : SIZE_MAX;
  return end <= FIRST_TABLES_BYTES ? first_tables + end - size : map_between_guards(size);
}

void *meta_map_table(size_t size) {
  size = align_up(size, os_page_size);
  uintptr_t start = find_room(size);
  if (start && size > LARGEST_TABLE_IN_CORE) os_put_in_core(start, size, false);
  return (void *)start;
}

static bool map_area(size_t size) {
  uintptr_t start = find_room(size);
  if (!start) return false;
  area_next = align_up(start, CHUNK_BYTES);
  area_end = align_down(start + size, CHUNK_BYTES);
  if (options.huge_pages && size >= HUGE_PAGES_FROM) os_use_huge_pages(start, size, true);
  mapped_bytes += size;
  return true;
}

static struct chunk *take_cold_chunk(void) {
  if (cold && cold->count > 0) return cold->chunks[--cold->count];
  if (cold) {
    struct cold_stack *stack = cold;
    cold = stack->below;
    fill_bytes((uintptr_t)stack, 0, sizeof *stack);
    return (struct chunk *)stack;
  }
  size_t wanted = min_size(max_size(mapped_bytes * GROWTH, FIRST_AREA_BYTES), LARGEST_AREA_BYTES);
  if (area_next == area_end && !map_area(align_up(wanted, CHUNK_BYTES)) &&
      !map_area(4 * CHUNK_BYTES))
    return NULL;
  area_next += CHUNK_BYTES;
  return (struct chunk *)(area_next - CHUNK_BYTES);
}

static struct chunk *new_chunk(uint32_t size_class, size_t lines) {
  struct chunk *chunk = (struct chunk *)warm.first;
  bool zeroed = !chunk;
  if (chunk) {
    list_remove(&warm, &chunk->node);
    warm_count--;
  } else {
    chunk = take_cold_chunk();
    if (!chunk) return NULL;
    store_relaxed(&committed_bytes, committed_bytes + CHUNK_BYTES);
  }
  *chunk = (struct chunk){.object_bytes = (uint32_t)(lines * CACHE_LINE),
                          .untouched = sizeof *chunk,
                          .size_class = size_class,
                          .zeroed = zeroed};
  if (size_class != MIXED) list_push_front(&roomy[size_class], &chunk->node);
  return chunk;
}

static void cool_oldest_chunk(void) {
  struct list_node *chunk = warm.last;
  list_remove(&warm, chunk);
  warm_count--;
  if (!os_purge((uintptr_t)chunk, CHUNK_BYTES)) fill_bytes((uintptr_t)chunk, 0, CHUNK_BYTES);
  store_relaxed(&committed_bytes, committed_bytes - CHUNK_BYTES);
  if (cold && cold->count < CHUNKS_PER_STACK) {
    cold->chunks[cold->count++] = chunk;
  } else {
    struct cold_stack *stack = (struct cold_stack *)chunk;
    stack->below = cold;
    cold = stack;
  }
}

static bool is_full(const struct chunk *chunk) {
  return !chunk->freed && chunk->untouched + chunk->object_bytes > CHUNK_BYTES;
}

// NULL once those chunks are used up. The lock is held.
static void *take_mixed(size_t bytes, bool *zeroed) {
  if (!mixed || mixed->untouched + bytes > CHUNK_BYTES) {
    if (mixed_count == MIXED_CHUNKS) return NULL;
    mixed_count++;
    if (!(mixed = new_chunk(MIXED, 0))) return NULL;
  }
  *zeroed = mixed->zeroed;
  mixed->untouched += (uint32_t)bytes;
  return (char *)mixed + mixed->untouched - bytes;
}

// The lock is held.
static void *take_from_class(size_t lines, bool *zeroed) {
  size_t size_class = lines - 1;
  if (lines > LINEAR_CLASSES) {
    size_t per_chunk = CHUNK_LINES / lines;
    size_class = LINEAR_CLASSES + per_chunk;
    lines = CHUNK_LINES / per_chunk;
  }

  struct chunk *chunk = (struct chunk *)roomy[size_class].first;
  if (!chunk && !(chunk = new_chunk((uint32_t)size_class, lines))) return NULL;
  void *object = chunk->freed;
  if (object) {
    chunk->freed = *(void **)object;
  } else {
    object = (char *)chunk + chunk->untouched;
    chunk->untouched += chunk->object_bytes;
    *zeroed = chunk->zeroed;
  }
  chunk->used++;
  if (is_full(chunk)) list_remove(&roomy[size_class], &chunk->node);
  return object;
}

void *meta_allocate(size_t size) {
  ASSERT(size > 0 && size <= META_MAX_SIZE);
  size_t lines = divide_up(size, CACHE_LINE);
  bool zeroed = false;
  lock_acquire(&lock);
  void *object = size <= LARGEST_MIXED_OBJECT ? take_mixed(lines * CACHE_LINE, &zeroed) : NULL;
  if (!object) object = take_from_class(lines, &zeroed);
  lock_release(&lock);
  if (object && !zeroed) fill_bytes((uintptr_t)object, 0, size);
  return object;
}

void meta_free(void *object) {
  struct chunk *chunk = (struct chunk *)align_down((uintptr_t)object, CHUNK_BYTES);
  if (chunk->size_class == MIXED) return;
  lock_acquire(&lock);
  ASSERT(chunk->used > 0 && ((char *)object - (char *)(chunk + 1)) % chunk->object_bytes == 0);
  if (is_full(chunk)) list_push_back(&roomy[chunk->size_class], &chunk->node);
  *(void **)object = chunk->freed;
  chunk->freed = object;
  if (--chunk->used == 0) {
    list_remove(&roomy[chunk->size_class], &chunk->node);
    list_push_front(&warm, &chunk->node);
    if (++warm_count > WARM_CHUNKS) cool_oldest_chunk();
  }
  lock_release(&lock);
}

void meta_purge(void) {
  lock_acquire(&lock);
  while (warm_count > 0) cool_oldest_chunk();
  lock_release(&lock);
}

size_t meta_committed_bytes(void) { return load_relaxed(&committed_bytes); }

void meta_across_fork(enum fork_stage stage) { lock_across_fork(&lock, stage); }
