#include "report/place.h"

#include "base/os/os.h"
#include "base/os/proc.h"
#include "elf/loader.h"
#include "report/exclusive.h"
#include "report/output/symbolizer.h"
#include "stats/format.h"
#include "trace/modules.h"

#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#define NEAR_NULL (64 * KiB)
#define LARGEST_STACK_GUARD (64 * KiB)
#define GLIBC_ARENA_BYTES (64 * MiB)

enum { GLIBC_CHUNK_HEADER = 16, GLIBC_IS_MMAPPED = 2 };

struct search {
  uintptr_t address;
  struct mapping found; // its range is empty if there is none
  uintptr_t guard_end;  // of the last mapping below it that could be a stack's guard
};

static bool take_if_holding(const struct mapping *mapping, void *context) {
  static char name_bytes[PATH_MAX];
  struct search *search = context;
  if (range_holds(mapping->range, search->address)) {
    struct text name = text_in(name_bytes, sizeof name_bytes);
    text_add(&name, mapping->name);
    search->found = *mapping;
    search->found.name = name_bytes;
  } else if (!mapping->readable &&
             mapping->range.end - mapping->range.start <= LARGEST_STACK_GUARD) {
    search->guard_end = mapping->range.end;
  }
  return mapping->range.end <= search->address;
}

// Where the kernel has left gaps between a module's segments, other mappings may lie in them.
static bool is_in_module(uintptr_t address) {
  struct loaded_object object;
  return module_at(address) &&
         (!loader_find(address, &object) || object_readable_segment(&object, address));
}

static struct place in_module(struct text *out, uint64_t frame, const struct mapping *mapping) {
  symbolizer_begin();
  symbolizer_want(&frame, 1);
  symbolizer_resolve();
  const char *symbol = frame_name(frame).function;
  const char *path = module_by_number(frame_module(frame)).path;
  bool constant = mapping->readable && !mapping->writable;
  const char *what = !constant ? "global" : mapping->executable ? "code" : "constant";
  if (symbol[0])
    text_format(out, "an address in the %s '%s' of %s", what, symbol, path);
  else
    text_format(out, "an address in the %s%s of %s", what, mapping->executable ? "" : " data",
                path);
  return (struct place){what,
                        constant && !mapping->executable ? "It may be a string literal." : NULL};
}

// The brk heap; a thread's first arena, which starts with a pointer to just behind its header; or
// a chunk that has a mapping to itself.
static bool belongs_to_glibc(uintptr_t address, const struct mapping *mapping) {
  if (mapping->name[0]) return strcmp(mapping->name, "[heap]") == 0;
  uintptr_t arena = align_down(address, GLIBC_ARENA_BYTES);
  if (arena >= mapping->range.start && os_peek_word(arena) - arena - 1 < CACHE_LINE) return true;
  return address % os_page_size == GLIBC_CHUNK_HEADER &&
         os_peek_word(address - sizeof(uint64_t)) % os_page_size == GLIBC_IS_MMAPPED;
}

static struct place unmapped(struct text *out, uintptr_t address) {
  text_add(out, "an address where no memory is mapped");
  const char *cause = "The pointer was never set, has been overwritten, or is that of a large "
                      "block freed long ago.";
  if (address < NEAR_NULL)
    cause = "It is close to NULL: a small integer, or a member of a null pointer.";
  else if (address >> 8 == (address & UINT64_MAX >> 8))
    cause = "It is one byte repeated, so it was probably loaded from memory that is uninitialised, "
            "freed or overwritten.";
  return (struct place){"unmapped", cause};
}

static struct place in_mapping(struct text *out, const struct search *search) {
  const struct mapping *mapping = &search->found;
  if (range_holds(mapping->range, exclusive_caller_stack())) {
    text_add(out, "an address on this thread's stack");
    return (struct place){"stack", NULL};
  }
  if (strcmp(mapping->name, "[stack]") == 0) {
    text_add(out, "an address on the main thread's stack");
    return (struct place){"stack", NULL};
  }
  if (belongs_to_glibc(search->address, mapping)) {
    text_add(out, "an address in the memory of glibc's own allocator");
    return (struct place){"glibc", "Some code allocates past Heapward, as a library loaded with "
                                   "RTLD_DEEPBIND or dlmopen does, or calls sbrk itself."};
  }
  if (mapping->name[0]) {
    text_format(out, "an address in a mapping of %s", mapping->name);
    return (struct place){"mapping", "Memory from mmap is released with munmap."};
  }
  if (search->guard_end == mapping->range.start && mapping->writable) {
    text_add(out, "an address in what looks like another thread's stack");
    return (struct place){"stack", NULL};
  }
  text_format(out, "an address in the anonymous mapping 0x%lx-0x%lx", mapping->range.start,
              mapping->range.end);
  return (struct place){"mapping", "It may come from mmap or from another allocator, or be a "
                                   "thread-local variable."};
}

struct place place_describe(struct text *out, uintptr_t address, bool in_heap) {
  if (in_heap) {
    text_add(out, "an address in the heap where there is no block");
    return (struct place){"heap", "The pointer has been miscalculated, or is that of a block "
                                  "freed long ago."};
  }
  struct search search = {.address = address};
  proc_visit_mappings(false, take_if_holding, &search);
  // A frame is looked up one byte before its address.
  if (is_in_module(address)) return in_module(out, frame_at(address) + 1, &search.found);
  if (search.found.range.end != 0) return in_mapping(out, &search);
  if (!os_can_read(address)) return unmapped(out, address);
  text_add(out, "an address outside the heap");
  return (struct place){"mapping", NULL};
}
