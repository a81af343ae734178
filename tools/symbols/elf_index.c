#include "symbols/elf_index.h"

#include "snapshot/array.h"

struct entry {
  GElf_Addr start, end;
  GElf_Addr reach; // the highest end of this entry and those before it
  int rank, number;
  const char *name;
};

struct elf_index {
  ARRAY_OF(struct entry) entries;
};

// Among the names of one place, the best comes last: the most public, the smallest, the first.
static int by_start(const void *left, const void *right) {
  const struct entry *a = left;
  const struct entry *b = right;
  if (a->start != b->start) return COMPARE(a->start, b->start);
  if (a->rank != b->rank) return COMPARE(a->rank, b->rank);
  return a->end != b->end ? COMPARE(b->end, a->end) : COMPARE(b->number, a->number);
}

struct elf_index *elf_index_create(Dwfl_Module *file) {
  struct elf_index *index = must_have(calloc(1, sizeof *index));
  ARRAY_RESIZE(index->entries, 0);
  for (int i = 0, count = dwfl_module_getsymtab(file); i < count; i++) {
    GElf_Sym symbol;
    GElf_Addr start = 0;
    const char *name = dwfl_module_getsym_info(file, i, &symbol, &start, NULL, NULL, NULL);
    // In a stripped file, the nearest label without a size is some other function's.
    if (!name || !*name || symbol.st_size == 0 || symbol.st_shndx == SHN_UNDEF ||
        GELF_ST_TYPE(symbol.st_info) == STT_TLS)
      continue;
    int binding = GELF_ST_BIND(symbol.st_info);
    *ARRAY_APPEND(index->entries) =
        (struct entry){start, start + symbol.st_size,
                       .rank = (binding == STB_GLOBAL) + (binding != STB_LOCAL), i, name};
  }
  struct entry *entries = index->entries.items;
  qsort(entries, index->entries.count, sizeof *entries, by_start);
  for (size_t i = 0; i < index->entries.count; i++)
    entries[i].reach = MAX(entries[i].end, i > 0 ? entries[i - 1].reach : 0);
  return index;
}

void elf_index_destroy(struct elf_index *index) {
  free(index->entries.items);
  free(index);
}

const char *elf_index_find(const struct elf_index *index, GElf_Addr address, uint64_t *offset) {
  const struct entry *entries = index->entries.items;
  size_t after = 0;
  for (size_t high = index->entries.count; after < high;) {
    size_t middle = (after + high) / 2;
    if (entries[middle].start <= address)
      after = middle + 1;
    else
      high = middle;
  }
  for (; after > 0 && entries[after - 1].reach > address; after--) {
    if (entries[after - 1].end <= address) continue;
    *offset = address - entries[after - 1].start;
    return entries[after - 1].name;
  }
  return NULL;
}
