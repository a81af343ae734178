// The symbols of loaded objects, read without the dynamic loader's help.
#pragma once

#include "elf/loader.h"

struct symbols {
  const Elf64_Sym *items;
  size_t count;
  const char *names;
  size_t names_size;
  uintptr_t mapping; // of the file, if they are read from there
  size_t mapping_size;
};

struct symbols symbols_in_memory(const struct loaded_object *object);
// The full table, with local symbols; empty if the file is stripped or gone.
struct symbols symbols_in_file(const char *path);
// Whether that file has the object's build id, and so is the one that was loaded.
bool symbols_describe(const struct symbols *file, const struct loaded_object *object);
void symbols_close(const struct symbols *symbols);

static inline const char *symbol_name(const struct symbols *symbols, const Elf64_Sym *symbol) {
  return symbol->st_name < symbols->names_size ? symbols->names + symbol->st_name : "";
}

static inline bool symbol_is_defined(const Elf64_Sym *symbol) {
  return symbol->st_shndx != SHN_UNDEF;
}

// The object's own exported definition, whether or not another hides it; 0 if it has none.
uintptr_t object_definition(const struct loaded_object *object, const char *name);
// Whether the loader binds any reference of the object's to a name that `matches`.
bool object_refers_to(const struct loaded_object *object, bool (*matches)(const char *name));

// Calls `visit` for each loaded object but this library, until it returns true. Says if it did.
bool objects_any(bool (*visit)(const struct loaded_object *object, void *context), void *context);
