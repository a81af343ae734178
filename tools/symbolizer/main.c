// heapward-symbolizer PID: names the frames of the library's reports, in a process of its own.
//
// Every field in either direction ends with NUL. A question has three: the address in hexadecimal,
// the module's build id in hexadecimal, and its path. The answer is one or more records of four:
// a mark, the function, the file and the line, each empty if unknown. The mark "i" (inlined) means
// that a record follows; the last has "f" (found), "m" (file missing) or "r" (file rebuilt). The
// function's mangled name, if it has one, follows the mark in its field.
#include "symbols/symbols.h"

#include <stdlib.h>

enum { ADDRESS, BUILD_ID, PATH, FIELDS };
enum { LONGEST_TEXT = 2000, EXIT_USAGE = 2 };

static void put_field(const char *text) { printf("%.*s%c", LONGEST_TEXT, text ? text : "", '\0'); }

static void answer(struct symbols *symbols, char *const *question) {
  static const char *const marks[] = {[SYMBOLS_READ] = "f",
                                      [SYMBOLS_MISSING] = "m",
                                      [SYMBOLS_REBUILT] = "r",
                                      [SYMBOLS_UNSUPPORTED] = "f"};
  struct symbol_list list = symbols_lookup(symbols, question[PATH], question[BUILD_ID],
                                           strtoull(question[ADDRESS], NULL, 16));
  for (const struct symbol *symbol = list.symbols; symbol < list.symbols + list.count; symbol++) {
    fputs(symbol->inlined ? "i" : marks[list.status], stdout);
    put_field(symbol->mangled);
    put_field(symbol->function);
    put_field(symbol->file);
    printf("%.0u%c", symbol->line, '\0');
  }
}

static bool read_question(char **question, size_t *capacities) {
  for (size_t i = 0; i < FIELDS; i++)
    if (getdelim(&question[i], &capacities[i], '\0', stdin) <= 0) return false;
  return true;
}

int main(int argc, char **argv) {
  char *end = NULL;
  unsigned long pid = argc == 2 ? strtoul(argv[1], &end, 10) : 0;
  if (!end || *end) {
    fputs("heapward-symbolizer is run by libheapward.so; see heapward(1)\n", stderr);
    return EXIT_USAGE;
  }
  struct symbols *symbols = symbols_open((uint32_t)pid);
  char *question[FIELDS] = {NULL};
  size_t capacities[FIELDS] = {0};
  while (fflush(stdout) == 0 && read_question(question, capacities)) answer(symbols, question);
  for (size_t i = 0; i < FIELDS; i++) free(question[i]);
  symbols_close(symbols);
  return EXIT_SUCCESS;
}
