#include "stats/region.h"

#include "base/anchor.h"
#include "base/libc.h"
#include "base/meta.h"
#include "base/options.h"
#include "base/os/os.h"
#include "stats/sharing.h"
#include "stats/watcher.h"

#include <sys/mman.h>

#define SMALLEST_REGION (1 * MiB)
#define LEAST_IN_CORE (64 * KiB)
// With any size of page.
#define MOST_BESIDE_TABLES (128 * KiB)

enum { SHARES = 128, SHARE_OF_ADDRESS_LIMIT = 32, SHARE_WHEN_COMMITTED = 16, MANY_FORKS = 8 };

// A table has a fixed count of records, or so many SHARES of stats_size.
static const struct {
  uint32_t record_size;
  uint32_t count;
  uint32_t shares;
  bool needs_stacks;
  bool reuses_records;
} tables[SECTION_END] = {
    [SECTION_PROCESS] = {sizeof(struct region_process), .count = 1},
    [SECTION_CLASSES] = {sizeof(struct region_class), .count = REGION_CLASSES},
    [SECTION_ERRORS] = {sizeof(struct region_error), .count = REGION_ERRORS},
    [SECTION_THREADS] = {sizeof(struct region_thread), .shares = 2, .reuses_records = true},
    [SECTION_SEGMENTS] = {sizeof(struct region_segment), .shares = 4, .reuses_records = true},
    [SECTION_PAGES] = {sizeof(struct region_page), .shares = 48, .reuses_records = true},
    [SECTION_MODULES] = {sizeof(struct region_module), .shares = 2},
    [SECTION_SITES] = {sizeof(struct region_site), .shares = 24, .needs_stacks = true},
    [SECTION_SITE_DELTAS] = {sizeof(struct region_site_delta), .shares = 8, .needs_stacks = true},
    [SECTION_FRAMES] = {sizeof(uint64_t), .shares = 40, .needs_stacks = true},
};

struct released {
  uint32_t *indices;
  uint32_t count;
};

struct region_process *region_process;
struct region_class *region_classes;

static struct lock lock;
static struct region_header *header;
static size_t region_bytes;
static struct region_section sections[SECTION_END];
static struct released released[SECTION_END];
static size_t bytes_in_core[SECTION_END];
static size_t forks;
static bool is_whole_in_core;
static char command[sizeof region_process->command];
INSPECTED(region, header);
INSPECTED(region, region_bytes);

// Holds the fixed tables when not even private memory can be mapped.
static CACHE_ALIGNED char last_resort[16 * KiB];

static void lay_out(size_t table_bytes) {
  size_t offset = sizeof(struct region_header);
  // The fixed tables go first, so that a small program touches few pages.
  for (int fixed = 1; fixed >= 0; fixed--) {
    for (uint32_t type = SECTION_PROCESS; type < SECTION_END; type++) {
      if ((tables[type].count > 0) != fixed) continue;
      size_t share = tables[type].needs_stacks && !keeps_sites() ? 0 : tables[type].shares;
      size_t capacity =
          tables[type].count + table_bytes / SHARES * share / tables[type].record_size;
      offset = align_up(offset, 2 * (size_t)CACHE_LINE);
      sections[type] = (struct region_section){.type = type,
                                               .record_size = tables[type].record_size,
                                               .offset = offset,
                                               .capacity = (uint32_t)min_size(capacity, INT32_MAX),
                                               .count = tables[type].count};
      offset += (size_t)sections[type].capacity * tables[type].record_size;
    }
  }
  region_bytes = table_bytes ? align_up(offset, os_page_size) : offset;
}

// The kernel would fill in all of a shared mapping to dump it, so only what is in use goes there.
static void keep_in_core(enum region_section_type type) {
  const struct region_section *section = &sections[type];
  size_t used = (size_t)section->count * section->record_size;
  if (used <= bytes_in_core[type] || is_whole_in_core) return;
  bytes_in_core[type] = max_size(2 * used, LEAST_IN_CORE);
  size_t start = align_down(section->offset, os_page_size);
  size_t end = align_up(section->offset + bytes_in_core[type], os_page_size);
  os_put_in_core((uintptr_t)header + start, min_size(end, region_bytes) - start, true);
}

static void trim_core(void) {
  store_relaxed(&is_whole_in_core, false);
  // The fixed tables all fit in the first part.
  os_put_in_core((uintptr_t)header + LEAST_IN_CORE, region_bytes - LEAST_IN_CORE, false);
  for (uint32_t type = SECTION_PROCESS; type < SECTION_END; type++) {
    bytes_in_core[type] = tables[type].count ? SIZE_MAX : 0;
    keep_in_core(type);
  }
}

void region_trim_core(void) {
  if (likely(!load_relaxed(&is_whole_in_core)) || !lock_try(&lock)) return;
  trim_core();
  lock_release(&lock);
}

static void advise_kernel(bool shared) {
  os_use_huge_pages((uintptr_t)header, region_bytes, false);
  // A tool looks for the header where a mapping starts. This keeps it from joining a neighbour.
  if (!shared) OS_CALL(SYS_madvise, header, region_bytes, MADV_SEQUENTIAL);
  is_whole_in_core = forks > MANY_FORKS;
  if (!is_whole_in_core) trim_core();
}

static void publish_section(enum region_section_type type) {
  keep_in_core(type);
  struct region_section *shown = &header->sections[type - SECTION_PROCESS];
  store_relaxed(&shown->dropped, sections[type].dropped);
  store_release(&shown->count, sections[type].count);
}

static void publish_header(bool shared) {
  if ((char *)header != last_resort) advise_kernel(shared);
  header->anchor = (uintptr_t)&anchor;
  header->version = REGION_VERSION;
  header->size = region_bytes;
  header->section_count = SECTION_END - SECTION_PROCESS;
  for (uint32_t type = SECTION_PROCESS; type < SECTION_END; type++)
    header->sections[type - SECTION_PROCESS] = sections[type];

  region_process = region_record(SECTION_PROCESS, 0);
  region_classes = region_record(SECTION_CLASSES, 0);
  region_process->pid = os_process_id();
  region_process->mode = SECURE ? REGION_MODE_SECURE + options.mode : REGION_MODE_UNCHECKED;
  region_process->os_page_bytes = (uint32_t)os_page_size;
  region_process->sample_bytes = keeps_sites() && !debugging() ? options.profile_bytes : 0;
  region_process->started_ns = os_wall_nanoseconds();
  copy_bytes(region_process->version, PACKAGE_VERSION, sizeof PACKAGE_VERSION);
  copy_bytes(region_process->command, command, sizeof command);
  // Release pairs with the reader's check of the magic.
  store_release((uint64_t *)(void *)header, load_word((uintptr_t)REGION_MAGIC));
}

static void read_command(void) {
  size_t length = os_read_file("/proc/self/cmdline", command, sizeof command);
  for (size_t i = 0; i + 1 < length; i++)
    if (command[i] == '\0') command[i] = ' ';
}

static bool map_tables(size_t table_bytes) {
  lay_out(table_bytes);
  size_t reusable = 0;
  for (uint32_t type = SECTION_PROCESS; type < SECTION_END; type++)
    if (tables[type].reuses_records) reusable += sections[type].capacity;
  uintptr_t start = os_map(region_bytes, 0);
  uint32_t *indices = start ? meta_map_table(reusable * sizeof *indices) : NULL;
  if (!indices) {
    if (start) os_unmap(start, region_bytes);
    return false;
  }
  for (uint32_t type = SECTION_PROCESS; type < SECTION_END; type++) {
    if (!tables[type].reuses_records) continue;
    released[type].indices = indices;
    indices += sections[type].capacity;
  }
  header = (struct region_header *)start;
  return true;
}

static size_t affordable_table_bytes(void) {
  size_t wanted = options.stats_size / (os_commits_strictly ? SHARE_WHEN_COMMITTED : 1);
  wanted = min_size(wanted, os_address_space_limit() / SHARE_OF_ADDRESS_LIMIT);
  // A region that stays private anyway need not shrink.
  size_t room = options.stats ? sharing_room() : 0;
  if (room > 0) wanted = min_size(wanted, room - min_size(room, MOST_BESIDE_TABLES));
  return max_size(wanted, SMALLEST_REGION);
}

void region_init(void) {
  bool shared = false;
  if (map_tables(affordable_table_bytes()) || map_tables(SMALLEST_REGION)) {
    shared = options.stats && sharing_begin(region_extent());
  } else {
    lay_out(0);
    header = (struct region_header *)(void *)last_resort;
  }
  read_command();
  publish_header(shared);
  if (shared) watcher_announce();
}

struct range region_extent(void) {
  return range_at((uintptr_t)header, region_bytes);
}

static void replace_in_child(bool may_share) {
  bool shared = may_share && (char *)header != last_resort && sharing_begin(region_extent());
  if ((char *)header == last_resort)
    fill_bytes((uintptr_t)last_resort, 0, sizeof last_resort);
  else if (!shared)
    OS_CALL(SYS_mmap, header, region_bytes, PROT_READ | PROT_WRITE,
            MAP_FIXED | MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  publish_header(shared);
  if (shared) watcher_announce();
}

void region_leave_parent(void) { replace_in_child(false); }

void region_across_fork(enum fork_stage stage) {
  if (stage == FORK_CHILD) replace_in_child(options.stats);
  lock_across_fork(&lock, stage);
  if (stage == FORK_PREPARE) forks++;
}

static uint32_t extend(enum region_section_type type, uint32_t count) {
  struct region_section *section = &sections[type];
  uint32_t first = REGION_NO_RECORD;
  if (count <= section->capacity - section->count) {
    first = section->count;
    section->count += count;
  } else {
    section->dropped++;
  }
  publish_section(type);
  return first;
}

uint32_t region_claim(enum region_section_type type) {
  lock_acquire(&lock);
  struct released *stack = &released[type];
  uint32_t index = stack->count > 0 ? stack->indices[--stack->count] : extend(type, 1);
  lock_release(&lock);
  return index;
}

uint32_t region_claim_run(enum region_section_type type, uint32_t count) {
  lock_acquire(&lock);
  uint32_t first = extend(type, count);
  lock_release(&lock);
  return first;
}

void region_release(enum region_section_type type, uint32_t index) {
  lock_acquire(&lock);
  ASSERT(index < sections[type].count && released[type].count < sections[type].count);
  released[type].indices[released[type].count++] = index;
  lock_release(&lock);
}

void *region_record(enum region_section_type type, uint32_t index) {
  return (char *)header + sections[type].offset + (size_t)index * sections[type].record_size;
}

struct region_section region_section(enum region_section_type type) {
  lock_acquire(&lock);
  struct region_section section = sections[type];
  lock_release(&lock);
  return section;
}
