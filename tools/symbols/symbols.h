// From an address in an ELF file to function, file and line. It reads local files only, and exits
// with a message when out of memory.
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

// The strings come from the watched program: escape them on the way out.
struct symbol {
  const char *function; // demangled; NULL if unknown
  const char *file;     // NULL if unknown
  unsigned line;        // 0 if unknown
  bool inlined;         // into the next symbol of the list
  const char *mangled;  // NULL if that is the same
  uint64_t offset;      // into a variable, or a function that only the symbol table knows
};

enum symbol_status {
  SYMBOLS_READ,        // from the right file, though it may be stripped
  SYMBOLS_MISSING,     // no readable ELF file
  SYMBOLS_REBUILT,     // the file has another build id, and was not used
  SYMBOLS_UNSUPPORTED, // built without libdw
};

// Innermost first. `count` is at least 1, even if nothing is known.
struct symbol_list {
  const struct symbol *symbols;
  size_t count;
  enum symbol_status status;
};

struct symbols;

// `pid` is the process that has the modules loaded, or 0. Through it, files are found in its
// container, and its program also after a rebuild.
struct symbols *symbols_open(uint32_t pid);
void symbols_close(struct symbols *symbols);

// `build_id` is in hexadecimal; if it is empty, whatever is at `path` is trusted. `address` is as
// the ELF file counts it; for a frame, pass the return address - 1. The answer lasts until the
// next lookup.
struct symbol_list symbols_lookup(struct symbols *symbols, const char *path, const char *build_id,
                                  uint64_t address);

// Two digits for each byte, and a NUL.
static inline void format_build_id(char *digits, const uint8_t *bytes, size_t size) {
  digits[0] = '\0';
  for (size_t i = 0; i < size; i++) snprintf(digits + 2 * i, 3, "%02x", bytes[i]);
}
