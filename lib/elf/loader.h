// What the dynamic loader has mapped, found without taking any of its locks: a capture may run
// inside the loader, beside a thread that is, or in a child that inherited such a lock held.
#pragma once

#include "base/range.h"

#include <link.h>

// Valid for as long as the object stays loaded.
struct loaded_object {
  const struct link_map *map;
  const Elf64_Phdr *segments;
  uint32_t segment_count;
  uintptr_t start, end;
};

static inline bool object_contains(const struct loaded_object *object, uintptr_t address) {
  return address - object->start < object->end - object->start;
}

static inline bool object_is_program(const struct loaded_object *object) {
  return object->map->l_name[0] == '\0';
}

static inline uintptr_t segment_start(const struct loaded_object *object,
                                      const Elf64_Phdr *segment) {
  return object->map->l_addr + segment->p_vaddr;
}

static inline bool segment_contains(const struct loaded_object *object, const Elf64_Phdr *segment,
                                    uintptr_t address) {
  return address - segment_start(object, segment) < segment->p_memsz;
}

bool loader_find(uintptr_t address, struct loaded_object *object);
// `header_address` is where the object's ELF header is mapped.
bool loader_describe(const struct link_map *map, uintptr_t header_address,
                     struct loaded_object *object);
// What loader_find does before glibc 2.35, which has no _dl_find_object.
bool loader_find_in_list(uintptr_t address, struct loaded_object *object);
// Reads nothing of the object, which another thread may be unmapping.
bool loader_still_has(const struct link_map *map, uintptr_t start);
// Where the loader itself is.
uintptr_t loader_base(void);

// The first segment of this type, or NULL.
const Elf64_Phdr *object_segment(const struct loaded_object *object, uint32_t type);
// The one that holds `address`, or NULL.
const Elf64_Phdr *object_readable_segment(const struct loaded_object *object, uintptr_t address);

static inline bool object_can_read(const struct loaded_object *object, uintptr_t address) {
  return object_readable_segment(object, address) != NULL;
}

// Returns the size of the build id, 0 if there is none.
uint32_t object_build_id(const struct loaded_object *object, const uint8_t **build_id);
// The absolute path, in `buffer` or in the loader's memory.
const char *object_path(const struct loaded_object *object, char *buffer, size_t capacity);
// The first entry with this tag from `entry` on, or NULL.
const Elf64_Dyn *dynamic_entry(const Elf64_Dyn *entry, int64_t tag);

// Empty where the engine is linked into a program, as in the unit tests.
extern HIDDEN struct loaded_object own_library;
void loader_find_own_library(void);

// Where this code and its data are loaded, in a library or a program.
struct range own_image(void);

// These two are for start-up, when the list is still.

// Whether a library whose file name starts like this is loaded.
bool loader_has_library(const char *prefix);
// Besides ours.
bool loader_has_only_system_libraries(void);
