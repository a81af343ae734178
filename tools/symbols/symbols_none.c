// Stands in for symbols.c in a build without libdw.
#include "symbols/symbols.h"

struct symbols {
  struct symbol unknown;
};

struct symbols *symbols_open(uint32_t pid) {
  static struct symbols symbols;
  (void)pid;
  return &symbols;
}

void symbols_close(struct symbols *symbols) { (void)symbols; }

struct symbol_list symbols_lookup(struct symbols *symbols, const char *path, const char *build_id,
                                  uint64_t address) {
  (void)path, (void)build_id, (void)address;
  return (struct symbol_list){&symbols->unknown, 1, SYMBOLS_UNSUPPORTED};
}
