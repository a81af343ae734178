// An object's dynamic symbols and bindings. Nothing here takes a lock, allocates, or calls a string
// function, so it is safe in a signal handler and before anything is set up.
#pragma once

#include "elf/loader.h"

// DT_GNU_HASH. The buckets follow the filter, and each symbol's hash follows the buckets.
struct hash_table {
  uint32_t bucket_count, first_symbol, filter_words, filter_shift;
  uint64_t filter[];
};

bool object_find_libc(struct loaded_object *libc);
// The last in the loader's list of libc and, where they have functions of their own, libpthread
// and librt.
const struct link_map *glibc_last_map(const struct loaded_object *libc);
// Whether the address lies in any of those.
bool glibc_contains(uintptr_t address);

// An entry of the dynamic section, as a number or as an address; 0 if there is none.
uintptr_t dynamic_value(const struct loaded_object *object, int64_t tag);
uintptr_t dynamic_address(const struct loaded_object *object, int64_t tag);

// Each version of `name` that the object defines, in turn; `after` is NULL at first.
Elf64_Sym *object_symbol(const struct loaded_object *object, const char *name,
                         const Elf64_Sym *after);
// What dlsym would find in this object alone, or 0.
uintptr_t object_function(const struct loaded_object *object, const char *name);

// `slot` is where the object keeps the address of `name`. Returns false to stop.
typedef bool binding_visitor(const struct loaded_object *object, const char *name,
                             const uintptr_t *slot, void *context);
// Returns false if the visitor stopped it.
bool object_visit_bindings(const struct loaded_object *object, binding_visitor *visit,
                           void *context);
// Whether the object's references to `name` ask for this version of it.
bool object_binds_version(const struct loaded_object *object, const char *name,
                          const char *version);
// Makes the object's slots writable, or read-only again.
bool object_unseal(const struct loaded_object *object, bool writable);
