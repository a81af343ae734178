// From an address to its ELF symbol. libdw goes through the whole table for each address, which for
// the stacks of a compiler takes minutes.
#pragma once

#include <elfutils/libdwfl.h>

struct elf_index;

struct elf_index *elf_index_create(Dwfl_Module *file);
void elf_index_destroy(struct elf_index *index);
// NULL if no symbol covers the address. The name lasts as long as the file.
const char *elf_index_find(const struct elf_index *index, GElf_Addr address, uint64_t *offset);
