#include "report/place.h"

#include "base/os.h"
#include "report/symbolizer.h"
#include "report/turn.h"
#include "stats/format.h"
#include "trace/modules.h"

#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>

#define NEAR_NULL (64 * KiB)
#define LARGEST_STACK_GUARD (64 * KiB)
#define GLIBC_ARENA_BYTES (64 * MiB)

enum { FIELDS_BEFORE_NAME = 4, GLIBC_CHUNK_HEADER = 16, GLIBC_IS_MMAPPED = 2 };

// A line of /proc/self/maps.
struct mapping {
  uintptr_t start, end; // both 0 if there is none
  bool readable, writable, executable;
  bool follows_guard;
  const char *name;
};

static void parse_mapping(char *line, struct mapping *mapping) {
  struct mapping previous = *mapping;
  mapping->start = strtoul(line, &line, 16);
  mapping->end = strtoul(line + 1, &line, 16);
  mapping->readable = line[1] == 'r';
  mapping->writable = line[2] == 'w';
  mapping->executable = line[3] == 'x';
  mapping->follows_guard = previous.end == mapping->start && !previous.readable &&
                           previous.end - previous.start <= LARGEST_STACK_GUARD;
  for (int field = 0; field < FIELDS_BEFORE_NAME; field++) {
    line += strspn(line, " ");
    line += strcspn(line, " ");
  }
  mapping->name = line + strspn(line, " ");
}

static struct mapping find_mapping(uintptr_t address) {
  static char line_bytes[PATH_MAX];
  struct text line = text_in(line_bytes, sizeof line_bytes);
  struct mapping mapping = {.name = ""};
  long file = OS_CALL(SYS_openat, AT_FDCWD, "/proc/self/maps", O_RDONLY | O_CLOEXEC);
  char chunk[4 * KiB];
  long count = 0;
  while (mapping.end <= address && (count = OS_CALL(SYS_read, file, chunk, sizeof chunk)) > 0) {
    for (long i = 0; i < count && mapping.end <= address; i++) {
      if (chunk[i] != '\n') {
        text_add_char(&line, chunk[i]);
        continue;
      }
      parse_mapping(line.bytes, &mapping);
      line.length = 0;
    }
  }
  if (!os_failed(file)) OS_CALL(SYS_close, file);
  return mapping.start <= address && address < mapping.end ? mapping : (struct mapping){.name = ""};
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

static uint64_t word_or_zero(uintptr_t address) {
  return address % sizeof(uint64_t) == 0 && os_can_read(address) ? load_word(address) : 0;
}

// The brk heap; a thread's first arena, which starts with a pointer to just behind its header; or
// a chunk that has a mapping to itself.
static bool belongs_to_glibc(uintptr_t address, const struct mapping *mapping) {
  if (mapping->name[0]) return strcmp(mapping->name, "[heap]") == 0;
  uintptr_t arena = align_down(address, GLIBC_ARENA_BYTES);
  if (arena >= mapping->start && word_or_zero(arena) - arena - 1 < CACHE_LINE) return true;
  return address % os_page_size == GLIBC_CHUNK_HEADER &&
         word_or_zero(address - sizeof(uint64_t)) % os_page_size == GLIBC_IS_MMAPPED;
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

static struct place in_mapping(struct text *out, uintptr_t address, const struct mapping *mapping) {
  uintptr_t own_stack = turn_caller_stack();
  if (own_stack >= mapping->start && own_stack < mapping->end) {
    text_add(out, "an address on this thread's stack");
    return (struct place){"stack", NULL};
  }
  if (strcmp(mapping->name, "[stack]") == 0) {
    text_add(out, "an address on the main thread's stack");
    return (struct place){"stack", NULL};
  }
  if (belongs_to_glibc(address, mapping)) {
    text_add(out, "an address in the memory of glibc's own allocator");
    return (struct place){"glibc", "Some code allocates past Heapward, as a library loaded with "
                                   "RTLD_DEEPBIND or dlmopen does, or calls sbrk itself."};
  }
  if (mapping->name[0]) {
    text_format(out, "an address in a mapping of %s", mapping->name);
    return (struct place){"mapping", "Memory from mmap is released with munmap."};
  }
  if (mapping->follows_guard && mapping->writable) {
    text_add(out, "an address in what looks like another thread's stack");
    return (struct place){"stack", NULL};
  }
  text_format(out, "an address in the anonymous mapping 0x%lx-0x%lx", mapping->start, mapping->end);
  return (struct place){"mapping", "It may come from mmap or from another allocator, or be a "
                                   "thread-local variable."};
}

struct place place_describe(struct text *out, uintptr_t address, bool in_heap) {
  if (in_heap) {
    text_add(out, "an address in the heap where there is no block");
    return (struct place){"heap", "The pointer has been miscalculated, or is that of a block "
                                  "freed long ago."};
  }
  struct mapping mapping = find_mapping(address);
  // A frame is looked up one byte before its address.
  if (module_at(address)) return in_module(out, frame_at(address) + 1, &mapping);
  if (mapping.end != 0) return in_mapping(out, address, &mapping);
  if (!os_can_read(address)) return unmapped(out, address);
  text_add(out, "an address outside the heap");
  return (struct place){"mapping", NULL};
}
