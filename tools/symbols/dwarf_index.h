// Finds the functions that cover an address. libdw's own search needs .debug_aranges, which clang
// leaves out, and loses inlined calls that link-time optimisation took from another unit.
#pragma once

#include <elfutils/libdw.h>
#include <stdbool.h>

enum { DWARF_MAX_INLINING = 64 };

struct dwarf_place {
  Dwarf_Die unit;                          // the one with the line table
  size_t depth;                            // 0 if no function is described there, as in assembly
  Dwarf_Die functions[DWARF_MAX_INLINING]; // the real function, then each call inlined into it
};

struct dwarf_index;

struct dwarf_index *dwarf_index_create(Dwarf *dwarf);
void dwarf_index_destroy(struct dwarf_index *index);
bool dwarf_index_find(struct dwarf_index *index, Dwarf_Addr address, struct dwarf_place *place);
