#include "elf/symbols.h"

#include "base/os/os.h"
#include "elf/linking.h"

#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

// Only a hash table tells how many there are. In GNU's, the last chain ends with the last symbol.
static size_t count_dynamic_symbols(const struct loaded_object *object) {
  const uint32_t *classic = (const uint32_t *)dynamic_address(object, DT_HASH);
  if (classic) return classic[1];
  const struct hash_table *table = (const void *)dynamic_address(object, DT_GNU_HASH);
  if (!table) return 0;
  const uint32_t *buckets = (const uint32_t *)(table->filter + table->filter_words);
  const uint32_t *chains = buckets + table->bucket_count;
  size_t last = 0;
  for (uint32_t i = 0; i < table->bucket_count; i++) last = max_size(last, buckets[i]);
  if (last < table->first_symbol) return table->first_symbol;
  while (!(chains[last - table->first_symbol] & 1)) last++;
  return last + 1;
}

struct symbols symbols_in_memory(const struct loaded_object *object) {
  if (!object->map->l_ld) return (struct symbols){0};
  return (struct symbols){.items = (const Elf64_Sym *)dynamic_address(object, DT_SYMTAB),
                          .count = count_dynamic_symbols(object),
                          .names = (const char *)dynamic_address(object, DT_STRTAB),
                          .names_size = dynamic_value(object, DT_STRSZ)};
}

static const void *part_of_file(const struct symbols *file, size_t offset, size_t size) {
  bool inside = offset <= file->mapping_size && size <= file->mapping_size - offset;
  return inside ? (const void *)(file->mapping + offset) : NULL;
}

static void find_full_table(struct symbols *file) {
  const Elf64_Ehdr *header = part_of_file(file, 0, sizeof *header);
  if (!header) return;
  const Elf64_Shdr *sections =
      part_of_file(file, header->e_shoff, header->e_shnum * sizeof *sections);
  for (size_t i = 0; sections && i < header->e_shnum; i++) {
    if (sections[i].sh_type != SHT_SYMTAB || sections[i].sh_link >= header->e_shnum) continue;
    const Elf64_Shdr *names = &sections[sections[i].sh_link];
    file->items = part_of_file(file, sections[i].sh_offset, sections[i].sh_size);
    file->names = part_of_file(file, names->sh_offset, names->sh_size);
    file->names_size = names->sh_size;
    if (file->items && file->names && file->names_size && !file->names[file->names_size - 1])
      file->count = sections[i].sh_size / sizeof *file->items;
    return;
  }
}

struct symbols symbols_in_file(const char *path) {
  struct symbols file = {0};
  long descriptor = OS_CALL(SYS_openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
  if (os_failed(descriptor)) return file;
  long size = OS_CALL(SYS_lseek, descriptor, 0, SEEK_END);
  long mapping = OS_CALL(SYS_mmap, 0, size, PROT_READ, MAP_PRIVATE, descriptor, 0);
  OS_CALL(SYS_close, descriptor);
  if (os_failed(mapping)) return file;
  file.mapping = (uintptr_t)mapping;
  file.mapping_size = (size_t)size;
  find_full_table(&file);
  return file;
}

bool symbols_describe(const struct symbols *file, const struct loaded_object *object) {
  const uint8_t *build_id;
  uint32_t size = object_build_id(object, &build_id);
  const Elf64_Phdr *segment = size ? object_readable_segment(object, (uintptr_t)build_id) : NULL;
  if (!segment) return false;
  size_t offset = segment->p_offset + ((uintptr_t)build_id - segment_start(object, segment));
  const void *in_file = part_of_file(file, offset, size);
  return in_file && memcmp(in_file, build_id, size) == 0;
}

void symbols_close(const struct symbols *symbols) {
  if (symbols->mapping) OS_CALL(SYS_munmap, symbols->mapping, symbols->mapping_size);
}

uintptr_t object_definition(const struct loaded_object *object, const char *name) {
  if (dynamic_value(object, DT_GNU_HASH)) return object_function(object, name);
  struct symbols symbols = symbols_in_memory(object);
  for (size_t i = 0; i < symbols.count; i++) {
    const Elf64_Sym *symbol = &symbols.items[i];
    if (symbol_is_defined(symbol) && strcmp(symbol_name(&symbols, symbol), name) == 0)
      return object->map->l_addr + symbol->st_value;
  }
  return 0;
}

static bool differs(const struct loaded_object *object, const char *name, const uintptr_t *slot,
                    void *matches) {
  (void)object, (void)slot;
  return !((bool (*)(const char *))matches)(name);
}

bool object_refers_to(const struct loaded_object *object, bool (*matches)(const char *name)) {
  return !object_visit_bindings(object, differs, (void *)matches);
}

struct search {
  bool (*visit)(const struct loaded_object *object, void *context);
  void *context;
};

static int visit_listed(struct dl_phdr_info *listed, size_t size, void *context) {
  (void)size;
  const struct search *search = context;
  for (size_t i = 0; i < listed->dlpi_phnum; i++) {
    if (listed->dlpi_phdr[i].p_type != PT_LOAD) continue;
    uintptr_t start = listed->dlpi_addr + listed->dlpi_phdr[i].p_vaddr;
    struct loaded_object object;
    return !object_contains(&own_library, start) && loader_find(start, &object) &&
           search->visit(&object, search->context);
  }
  return 0;
}

bool objects_any(bool (*visit)(const struct loaded_object *object, void *context), void *context) {
  return dl_iterate_phdr(visit_listed, &(struct search){visit, context}) != 0;
}
