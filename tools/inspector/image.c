#include "inspector/image.h"

#include "base/arch/arch.h"
#include "inspector/answer.h"
#include "leaks/peek.h"
#include "snapshot/array.h"

#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

// gdb reads a mapping in pieces of this size, and leaves zeros from the first that fails.
#define GDB_PIECE_BYTES (1 * MiB)

struct image image = {.live_memory = -1};

typedef ARRAY_OF(struct range) ranges;

static ARRAY_OF(struct area) areas;
static ARRAY_OF(struct area) moved;
static ranges claimed; // before image_restart
static ranges data;
static ARRAY_OF(struct stopped_thread) threads;
static ARRAY_OF(uint8_t) registers;

// The index of the first that ends above `address`. They are in order, and each starts with a
// range.
static size_t first_above(const void *items, size_t count, size_t item_size, uintptr_t address) {
  size_t low = 0;
  for (size_t high = count; low < high;) {
    size_t middle = (low + high) / 2;
    if (((const struct range *)((const char *)items + middle * item_size))->end <= address)
      low = middle + 1;
    else
      high = middle;
  }
  return low;
}

#define FIRST_ABOVE(array, address)                                                                \
  first_above((array).items, (array).count, sizeof *(array).items, address)

struct area *image_add(const struct mapping *mapping) {
  struct area *area = ARRAY_APPEND(areas);
  *area = (struct area){.mapping = *mapping, .held_end = mapping->range.start};
  area->mapping.name = must_have(strdup(mapping->name));
  image.areas = areas.items;
  image.area_count = areas.count;
  return area;
}

// 0 if something of ours is there.
static uintptr_t map_zeros(uintptr_t start, size_t size) {
  int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | (start ? MAP_FIXED_NOREPLACE : 0);
  void *memory = mmap((void *)start, size, PROT_READ | PROT_WRITE, flags, -1, 0);
  if (memory == MAP_FAILED && (errno == EEXIST || errno == EPERM)) return 0;
  if (memory == MAP_FAILED)
    answer_fail("has %zu bytes at 0x%lx that cannot be mapped here: %s; check this shell's "
                "'ulimit -v', and vm.max_map_count",
                size, start, strerror(errno));
  if (!start || (uintptr_t)memory == start) return (uintptr_t)memory;
  munmap(memory, size);
  return 0;
}

static bool claim(struct range range) {
  for (size_t i = FIRST_ABOVE(claimed, range.start); range.start < range.end; i++) {
    struct range ours = i < claimed.count ? claimed.items[i] : (struct range){SIZE_MAX, SIZE_MAX};
    uintptr_t gap_end = MIN(ours.start, range.end);
    if (range.start < gap_end && !map_zeros(range.start, gap_end - range.start)) return false;
    range.start = ours.end;
  }
  return true;
}

void image_place(struct area *area) {
  struct range range = area->mapping.range;
  area->held_end = range.end;
  area->copy = range.start;
  if (range.start && claim(range)) return;
  if (!image.may_move) _exit(INSPECTOR_IS_IN_THE_WAY);
  area->copy = map_zeros(0, range.end - range.start);
  *ARRAY_APPEND(moved) = *area;
}

void image_restart(void) {
  for (size_t i = 0; i < areas.count; i++) {
    const struct area *area = &areas.items[i];
    if (area->copy == area->mapping.range.start) *ARRAY_APPEND(claimed) = area->mapping.range;
    free((char *)area->mapping.name);
  }
  image.area_count = areas.count = moved.count = data.count = 0;
  image.data_bytes = 0;
}

void image_note_data(struct range range) {
  image.data_bytes += range.end - range.start;
  if (data.count > 0 && data.items[data.count - 1].end == range.start)
    data.items[data.count - 1].end = range.end;
  else
    *ARRAY_APPEND(data) = range;
}

DEFINE_ORDER(by_start, struct range, start)

void image_settle(void) {
  if (data.count > 0) qsort(data.items, data.count, sizeof *data.items, by_start);
}

void image_add_thread(uint32_t tid, const void *values, size_t size) {
  struct user_regs_struct general;
  memcpy(&general, values, sizeof general);
  size_t first = registers.count;
  *ARRAY_APPEND(threads) =
      (struct stopped_thread){.tid = tid,
                              .held = true,
                              .stack_pointer = arch_traced_stack_pointer(&general) - RED_ZONE_BYTES,
                              .first_register = first};
  ARRAY_RESIZE(registers, first + size);
  memcpy(registers.items + first, values, size);
  image.world.threads = (struct scratch){.items = threads.items, .count = threads.count};
  image.world.registers = (struct scratch){.items = registers.items, .count = registers.count};
}

struct area *image_area_from(uintptr_t address) {
  size_t index = FIRST_ABOVE(areas, address);
  return index < areas.count ? &areas.items[index] : NULL;
}

struct area *image_area_at(uintptr_t address) {
  struct area *area = image_area_from(address);
  return area && range_holds(area->mapping.range, address) ? area : NULL;
}

void image_note_guard(uintptr_t address) {
  struct area *area = image.may_be_gappy ? image_area_at(address) : NULL;
  if (!area || address >= area->held_end) return;
  uintptr_t start = area->mapping.range.start;
  uintptr_t lost = start + align_down(address - start, GDB_PIECE_BYTES);
  size_t next = FIRST_ABOVE(data, lost);
  if (next < data.count && data.items[next].start < area->held_end) return;
  mprotect((void *)(area->copy + lost - start), area->held_end - lost, PROT_NONE);
  area->held_end = lost;
}

bool image_holds(struct range range) {
  if (range.end < range.start) return false;
  while (range.start < range.end) {
    const struct area *area = image_area_at(range.start);
    if (!area || area->copy != area->mapping.range.start || range.start >= area->held_end)
      return false;
    range.start = area->held_end;
  }
  return true;
}

size_t image_read(uintptr_t address, void *to, size_t size) {
  if (image.live_memory >= 0 && !(image.has_contents && image_holds(range_at(address, size)))) {
    ssize_t count = pread(image.live_memory, to, size, (off_t)address);
    return count > 0 ? (size_t)count : 0;
  }
  size_t done = 0;
  for (const struct area *area; done < size && (area = image_area_at(address + done));) {
    uintptr_t at = address + done;
    if (at >= area->held_end) break;
    size_t part = MIN(size - done, area->held_end - at);
    memcpy((char *)to + done, (const void *)(area->copy + at - area->mapping.range.start), part);
    done += part;
  }
  return done;
}

uintptr_t image_original(uintptr_t address) {
  for (size_t i = 0; i < moved.count; i++) {
    struct range range = moved.items[i].mapping.range;
    if (address - moved.items[i].copy < range.end - range.start)
      return range.start + address - moved.items[i].copy;
  }
  return address;
}

void peek_begin(void) {}
void peek_end(void) {}

void peek_private(struct range range, range_visitor *scan) {
  for (size_t i = FIRST_ABOVE(data, range.start); i < data.count; i++) {
    struct range part = {MAX(data.items[i].start, range.start), MIN(data.items[i].end, range.end)};
    if (part.start >= range.end) break;
    // A word of a block that is not aligned may straddle two areas.
    if (image_holds(part)) {
      scan(part);
      continue;
    }
    for (const struct area *area; part.start < part.end && (area = image_area_at(part.start));) {
      uintptr_t end = MIN(part.end, area->held_end);
      if (part.start < end)
        scan(range_at(area->copy + part.start - area->mapping.range.start, end - part.start));
      part.start = area->mapping.range.end;
    }
  }
}

void peek_shared(struct range range, range_visitor *scan) { peek_private(range, scan); }

bool peek_visit_mappings(mapping_visitor *visit, void *context) {
  for (size_t i = 0; i < areas.count && visit(&areas.items[i].mapping, context); i++) continue;
  return true;
}
