#include "elf/linking.h"

#include "base/os/os.h"
#include "base/text.h"

#include <gnu/libc-version.h>
#include <sys/auxv.h>
#include <sys/mman.h>

enum { HASH_SEED = 5381, HASH_FACTOR = 33, ENDS_CHAIN = 1, OLD_VERSION = 0x8000 };
enum { RELOCATION_TABLES = 2 };

bool object_find_libc(struct loaded_object *libc) {
  return loader_find((uintptr_t)gnu_get_libc_version(), libc);
}

static const char *const other_parts_of_glibc[] = {"libpthread.so.0", "librt.so.1"};

static bool is_other_part_of_glibc(const struct link_map *map) {
  const char *name = map->l_name;
  for (const char *at = name; *at; at++)
    if (*at == '/') name = at + 1;
  for (size_t i = 0; i < COUNT_OF(other_parts_of_glibc); i++)
    if (name_is(name, other_parts_of_glibc[i])) return true;
  return false;
}

// We are linked to each part, so the walk ends before it reaches anything that can be unloaded.
const struct link_map *glibc_last_map(const struct loaded_object *libc) {
  size_t missing = GLIBC_IS_SPLIT ? COUNT_OF(other_parts_of_glibc) : 0;
  for (const struct link_map *map = libc->map; missing && map; map = map->l_prev)
    missing -= is_other_part_of_glibc(map);
  const struct link_map *last = libc->map;
  for (const struct link_map *map = last; missing && (map = map->l_next);) {
    if (!is_other_part_of_glibc(map)) continue;
    last = map;
    missing--;
  }
  return last;
}

bool glibc_contains(uintptr_t address) {
  struct loaded_object object;
  return loader_find(address, &object) &&
         (object_contains(&object, (uintptr_t)gnu_get_libc_version()) ||
          (GLIBC_IS_SPLIT && is_other_part_of_glibc(object.map)));
}

uintptr_t dynamic_value(const struct loaded_object *object, int64_t tag) {
  const Elf64_Dyn *entry = object->map->l_ld ? dynamic_entry(object->map->l_ld, tag) : NULL;
  return entry ? entry->d_un.d_val : 0;
}

// The loader has added the bias, unless the dynamic section is read-only.
uintptr_t dynamic_address(const struct loaded_object *object, int64_t tag) {
  uintptr_t value = dynamic_value(object, tag);
  return !value || object_contains(object, value) ? value : object->map->l_addr + value;
}

Elf64_Sym *object_symbol(const struct loaded_object *object, const char *name,
                         const Elf64_Sym *after) {
  const struct hash_table *table = (const void *)dynamic_address(object, DT_GNU_HASH);
  Elf64_Sym *symbols = (Elf64_Sym *)dynamic_address(object, DT_SYMTAB);
  const char *names = (const char *)dynamic_address(object, DT_STRTAB);
  if (!table || table->bucket_count == 0 || !symbols) return NULL;
  const uint32_t *buckets = (const uint32_t *)(table->filter + table->filter_words);
  const uint32_t *hashes = buckets + table->bucket_count;
  uint32_t hash = HASH_SEED;
  for (const char *at = name; *at; at++) hash = hash * HASH_FACTOR + (uint8_t)*at;

  for (uint32_t index = buckets[hash % table->bucket_count]; index != 0; index++) {
    Elf64_Sym *symbol = &symbols[index];
    uint32_t listed = hashes[index - table->first_symbol];
    if ((listed | ENDS_CHAIN) == (hash | ENDS_CHAIN) && (!after || index > after - symbols) &&
        symbol->st_shndx != SHN_UNDEF && name_is(names + symbol->st_name, name))
      return symbol;
    if (listed & ENDS_CHAIN) break;
  }
  return NULL;
}

static bool is_old_version(const struct loaded_object *object, const Elf64_Sym *symbol) {
  const Elf64_Half *versions = (const Elf64_Half *)dynamic_address(object, DT_VERSYM);
  const Elf64_Sym *first = (const Elf64_Sym *)dynamic_address(object, DT_SYMTAB);
  return versions && versions[symbol - first] & OLD_VERSION;
}

uintptr_t object_function(const struct loaded_object *object, const char *name) {
  const Elf64_Sym *symbol = NULL;
  do symbol = object_symbol(object, name, symbol);
  while (symbol && is_old_version(object, symbol));
  if (!symbol) return 0;
  uintptr_t address = object->map->l_addr + symbol->st_value;
  if (ELF64_ST_TYPE(symbol->st_info) != STT_GNU_IFUNC) return address;
  return ((uintptr_t(*)(uint64_t))address)(getauxval(AT_HWCAP));
}

static const Elf64_Rela *relocations(const struct loaded_object *object, size_t table,
                                     size_t *count) {
  const Elf64_Rela *entries = (const void *)dynamic_address(object, table ? DT_RELA : DT_JMPREL);
  *count = entries ? dynamic_value(object, table ? DT_RELASZ : DT_PLTRELSZ) / sizeof *entries : 0;
  return entries;
}

bool object_visit_bindings(const struct loaded_object *object, binding_visitor *visit,
                           void *context) {
  const Elf64_Sym *symbols = (const Elf64_Sym *)dynamic_address(object, DT_SYMTAB);
  const char *names = (const char *)dynamic_address(object, DT_STRTAB);
  for (size_t table = 0, count; symbols && names && table < RELOCATION_TABLES; table++) {
    const Elf64_Rela *entries = relocations(object, table, &count);
    for (size_t i = 0; i < count; i++) {
      size_t symbol = ELF64_R_SYM(entries[i].r_info);
      const uintptr_t *slot = (const uintptr_t *)(object->map->l_addr + entries[i].r_offset);
      if (symbol && !visit(object, names + symbols[symbol].st_name, slot, context)) return false;
    }
  }
  return true;
}

// The number by which the object's symbols ask for libc's `version`; 0 if none does.
static Elf64_Half needed_version(const struct loaded_object *object, const char *version) {
  const char *names = (const char *)dynamic_address(object, DT_STRTAB);
  for (uintptr_t at = dynamic_address(object, DT_VERNEED); at && names;) {
    const Elf64_Verneed *file = (const Elf64_Verneed *)at;
    uintptr_t entry = at + file->vn_aux;
    for (size_t i = 0; name_after(names + file->vn_file, "libc.so") && i < file->vn_cnt; i++) {
      const Elf64_Vernaux *needed = (const Elf64_Vernaux *)entry;
      if (name_is(names + needed->vna_name, version)) return needed->vna_other;
      entry += needed->vna_next;
    }
    at = file->vn_next ? at + file->vn_next : 0;
  }
  return 0;
}

bool object_binds_version(const struct loaded_object *object, const char *name,
                          const char *version) {
  const Elf64_Half *versions = (const Elf64_Half *)dynamic_address(object, DT_VERSYM);
  const Elf64_Sym *symbols = (const Elf64_Sym *)dynamic_address(object, DT_SYMTAB);
  const char *names = (const char *)dynamic_address(object, DT_STRTAB);
  Elf64_Half wanted = versions && symbols && names ? needed_version(object, version) : 0;
  for (size_t table = 0, count; wanted && table < RELOCATION_TABLES; table++) {
    const Elf64_Rela *entries = relocations(object, table, &count);
    for (size_t i = 0; i < count; i++) {
      size_t symbol = ELF64_R_SYM(entries[i].r_info);
      if (versions[symbol] == wanted && name_is(names + symbols[symbol].st_name, name)) return true;
    }
  }
  return false;
}

bool object_unseal(const struct loaded_object *object, bool writable) {
  const Elf64_Phdr *relro = object_segment(object, PT_GNU_RELRO);
  if (!relro) return true;
  // The loader protects only the pages that end inside the segment.
  uintptr_t start = align_down(segment_start(object, relro), os_page_size);
  uintptr_t end = align_down(segment_start(object, relro) + relro->p_memsz, os_page_size);
  return OS_CALL(SYS_mprotect, start, end - start, PROT_READ | (writable ? PROT_WRITE : 0)) == 0;
}
