#include "heapward/elf_file.h"

#include <elf.h>
#include <stdbool.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>

#if defined(__x86_64__)
enum { OWN_MACHINE = EM_X86_64 };
#else
enum { OWN_MACHINE = EM_AARCH64 };
#endif

struct image {
  const char *bytes;
  size_t size;
};

// False unless the record lies wholly in the file.
static bool read_record(struct image image, uint64_t table, uint64_t index, void *record,
                        size_t size) {
  if (table > image.size || index >= (image.size - table) / size) return false;
  memcpy(record, image.bytes + table + index * size, size);
  return true;
}

// Empty unless it ends inside the file.
static const char *string_at(struct image image, uint64_t offset) {
  bool whole = offset < image.size && memchr(image.bytes + offset, '\0', image.size - offset);
  return whole ? image.bytes + offset : "";
}

static bool find_segment(struct image image, const Elf64_Ehdr *header, uint32_t type,
                         Elf64_Phdr *segment) {
  for (unsigned i = 0; i < header->e_phnum; i++)
    if (read_record(image, header->e_phoff, i, segment, sizeof *segment) && segment->p_type == type)
      return true;
  return false;
}

// The dynamic loader can be run as a program. Like a static one it has no interpreter, but it has a
// library's name.
static bool has_library_name(struct image image, const Elf64_Ehdr *header) {
  Elf64_Phdr segment;
  Elf64_Dyn entry;
  if (!find_segment(image, header, PT_DYNAMIC, &segment)) return false;
  for (uint64_t i = 0;
       read_record(image, segment.p_offset, i, &entry, sizeof entry) && entry.d_tag != DT_NULL; i++)
    if (entry.d_tag == DT_SONAME) return true;
  return false;
}

static const char *obstacle_in_symbols(struct image image, const Elf64_Shdr *table,
                                       const Elf64_Shdr *names) {
  static const char *const sanitizers[] = {"__asan_init", "__hwasan_init", "__msan_init",
                                           "__tsan_init"};
  bool has_malloc = false;
  Elf64_Sym symbol;
  for (uint64_t i = 0; i < table->sh_size / sizeof symbol &&
                       read_record(image, table->sh_offset, i, &symbol, sizeof symbol);
       i++) {
    uint64_t place = names->sh_offset + symbol.st_name;
    const char *name = string_at(image, place);
    for (size_t j = 0; name[0] == '_' && j < sizeof sanitizers / sizeof *sanitizers; j++)
      if (ELF64_ST_BIND(symbol.st_info) != STB_WEAK && strcmp(name, sanitizers[j]) == 0)
        return "was built with a sanitizer, which brings its own malloc. Build it without "
               "-fsanitize";
    if (symbol.st_shndx != SHN_UNDEF && ELF64_ST_TYPE(symbol.st_info) != STT_OBJECT &&
        strcmp(name, "malloc") == 0)
      has_malloc = true;
  }
  return has_malloc ? "brings its own malloc, which wins over a preloaded one. Build it with the "
                      "system's malloc"
                    : NULL;
}

static const char *obstacle_in_sections(struct image image, const Elf64_Ehdr *header) {
  const char *obstacle = NULL;
  for (unsigned i = 0; i < header->e_shnum && !obstacle; i++) {
    Elf64_Shdr table;
    Elf64_Shdr names;
    if (read_record(image, header->e_shoff, i, &table, sizeof table) &&
        (table.sh_type == SHT_DYNSYM || table.sh_type == SHT_SYMTAB) &&
        read_record(image, header->e_shoff, table.sh_link, &names, sizeof names))
      obstacle = obstacle_in_symbols(image, &table, &names);
  }
  return obstacle;
}

static const char *obstacle_in(struct image image) {
  Elf64_Ehdr header;
  Elf64_Phdr segment;
  if (!read_record(image, 0, 0, &header, sizeof header) ||
      memcmp(header.e_ident, ELFMAG, SELFMAG) != 0)
    return NULL;
  if (header.e_ident[EI_CLASS] == ELFCLASS32)
    return "is for another architecture: it is a 32-bit program. Build it for 64 bits";
  if (header.e_ident[EI_DATA] != ELFDATA2LSB || header.e_machine != OWN_MACHINE)
    return "is for another architecture. Use a Heapward that was built for it";
  if (!find_segment(image, &header, PT_LOAD, &segment)) return NULL;
  if (!find_segment(image, &header, PT_INTERP, &segment))
    return has_library_name(image, &header)
               ? NULL
               : "is statically linked, so nothing can be preloaded. Link it without -static";
  if (strstr(string_at(image, segment.p_offset), "ld-musl"))
    return "uses musl, and Heapward needs glibc. Build it with glibc";
  return obstacle_in_sections(image, &header);
}

const char *elf_obstacle(int file) {
  struct stat status;
  if (fstat(file, &status) != 0) return NULL;
  size_t size = (size_t)status.st_size;
  void *bytes = mmap(NULL, size, PROT_READ, MAP_PRIVATE, file, 0);
  if (bytes == MAP_FAILED) return NULL;
  const char *obstacle = obstacle_in((struct image){bytes, size});
  munmap(bytes, size);
  return obstacle;
}
