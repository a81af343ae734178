#include "symbols/symbols.h"

#include "snapshot/array.h"
#include "symbols/demangle.h"
#include "symbols/dwarf_index.h"

#include <dwarf.h>
#include <elfutils/libdwfl.h>
#include <fcntl.h>
#include <limits.h>
#include <search.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { LONGEST_BUILD_ID = 64 };

struct answer {
  uint64_t address;
  size_t count;
  struct symbol symbols[]; // each owns its strings
};

struct module {
  struct module *next;
  char *path;
  uint8_t build_id[LONGEST_BUILD_ID];
  size_t build_id_size;
  enum symbol_status status;
  Dwfl *session; // NULL unless the status is SYMBOLS_READ
  Dwfl_Module *file;
  struct dwarf_index *index; // NULL without debug information
  Dwarf_Addr dwarf_bias;
  void *answers; // a tsearch tree
};

struct symbols {
  uint32_t pid;
  struct module *modules;
};

static bool has_build_id(const struct module *module, const uint8_t *id, size_t size) {
  return size == module->build_id_size && (size == 0 || memcmp(id, module->build_id, size) == 0);
}

static int open_regular_file(const char *path) {
  struct stat status;
  if (stat(path, &status) != 0 || !S_ISREG(status.st_mode)) return -1;
  return open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
}

static enum symbol_status try_file(struct module *module, const char *path) {
  static const Dwfl_Callbacks callbacks = {.find_debuginfo = dwfl_standard_find_debuginfo,
                                           .section_address = dwfl_offline_section_address};
  int descriptor = open_regular_file(path);
  if (descriptor < 0) return SYMBOLS_MISSING;
  Dwfl *session = must_have(dwfl_begin(&callbacks));
  // Placed at 0, so that addresses are the file's own. It takes the descriptor only on success.
  Dwfl_Module *file = dwfl_report_elf(session, module->path, path, descriptor, 0, true);
  dwfl_report_end(session, NULL, NULL);
  if (!file) {
    close(descriptor);
    dwfl_end(session);
    return SYMBOLS_MISSING;
  }
  const unsigned char *id = NULL;
  GElf_Addr id_address = 0;
  int id_size = dwfl_module_build_id(file, &id, &id_address);
  // The region keeps only the start of an unusually long id.
  if (module->build_id_size > 0 &&
      (id_size < (int)module->build_id_size || !has_build_id(module, id, module->build_id_size))) {
    dwfl_end(session);
    return SYMBOLS_REBUILT;
  }
  module->session = session;
  module->file = file;
  Dwarf *dwarf = dwfl_module_getdwarf(file, &module->dwarf_bias);
  if (dwarf) module->index = dwarf_index_create(dwarf);
  return SYMBOLS_READ;
}

// The places that only a build id can vouch for.
static bool try_other_files(struct module *module, uint32_t pid) {
  char path[PATH_MAX];
  if (module->build_id_size == 0) return false;
  if (pid != 0) {
    snprintf(path, sizeof path, "/proc/%u/root/%s", pid, module->path);
    if (try_file(module, path) == SYMBOLS_READ) return true;
    snprintf(path, sizeof path, "/proc/%u/exe", pid);
    if (try_file(module, path) == SYMBOLS_READ) return true;
  }
  char digits[2 * LONGEST_BUILD_ID + 1];
  for (size_t i = 0; i < module->build_id_size; i++)
    snprintf(digits + 2 * i, 3, "%02x", module->build_id[i]);
  snprintf(path, sizeof path, "/usr/lib/debug/.build-id/%.2s/%s.debug", digits, digits + 2);
  return try_file(module, path) == SYMBOLS_READ;
}

static struct module *find_module(struct symbols *symbols, const struct symbol_module *wanted) {
  size_t id_size = MIN(wanted->build_id_size, LONGEST_BUILD_ID);
  for (struct module *module = symbols->modules; module; module = module->next)
    if (has_build_id(module, wanted->build_id, id_size) && strcmp(module->path, wanted->path) == 0)
      return module;

  struct module *module = must_have(calloc(1, sizeof *module));
  module->path = must_have(strdup(wanted->path));
  module->build_id_size = id_size;
  if (id_size > 0) memcpy(module->build_id, wanted->build_id, id_size);
  module->status = try_file(module, module->path);
  if (module->status != SYMBOLS_READ && try_other_files(module, symbols->pid))
    module->status = SYMBOLS_READ;
  module->next = symbols->modules;
  symbols->modules = module;
  return module;
}

static const char *string_attribute(Dwarf_Die *die, unsigned name) {
  Dwarf_Attribute attribute;
  return dwarf_formstring(dwarf_attr_integrate(die, name, &attribute));
}

static bool number_attribute(Dwarf_Die *die, unsigned name, Dwarf_Word *value) {
  Dwarf_Attribute attribute;
  return dwarf_formudata(dwarf_attr(die, name, &attribute), value) == 0;
}

// Without the version that may follow an '@'.
static char *readable_name(const char *name) {
  if (!name || !*name) return NULL;
  char *bare = must_have(strndup(name, strcspn(name, "@")));
  char *plain = demangle(bare);
  if (!plain) return bare;
  free(bare);
  return plain;
}

static const char *elf_name(const struct module *module, uint64_t address) {
  GElf_Off offset = 0;
  GElf_Sym symbol;
  const char *name =
      dwfl_module_addrinfo(module->file, address, &offset, &symbol, NULL, NULL, NULL);
  // In a stripped file, the nearest label without a size is some other function's.
  return name && offset < symbol.st_size ? name : NULL;
}

static char *function_name(const struct module *module, Dwarf_Die *function, uint64_t address) {
  const char *name = string_attribute(function, DW_AT_linkage_name);
  if (!name) name = string_attribute(function, DW_AT_MIPS_linkage_name);
  if (name && is_mangled(name)) return readable_name(name);

  // gcc gives a C++ function with internal linkage its full name in the symbol table alone.
  Dwarf_Attribute attribute;
  const char *short_name = string_attribute(function, DW_AT_name);
  bool internal = !dwarf_attr_integrate(function, DW_AT_external, &attribute);
  if (dwarf_tag(function) == DW_TAG_subprogram && (internal || !short_name)) {
    name = elf_name(module, address);
    if (name && (is_mangled(name) || !short_name)) return readable_name(name);
  }
  return readable_name(short_name);
}

static char *full_path(Dwarf_Die *unit, const char *file) {
  if (!file) return NULL;
  const char *directory = string_attribute(unit, DW_AT_comp_dir);
  if (file[0] == '/' || !directory || directory[0] != '/') return must_have(strdup(file));
  while (strncmp(file, "./", 2) == 0) file += 2;
  char *path = NULL;
  return must_have(asprintf(&path, "%s/%s", directory, file) < 0 ? NULL : path);
}

static void locate_instruction(Dwarf_Die *unit, Dwarf_Addr address, struct symbol *symbol) {
  Dwarf_Line *row = dwarf_getsrc_die(unit, address);
  int line = 0;
  if (!row || dwarf_lineno(row, &line) != 0) return;
  symbol->file = full_path(unit, dwarf_linesrc(row, NULL, NULL));
  symbol->line = (unsigned)line;
}

static void locate_inlined_call(Dwarf_Die *unit, Dwarf_Die *call, struct symbol *caller) {
  Dwarf_Files *files = NULL;
  Dwarf_Word file = 0;
  Dwarf_Word line = 0;
  if (number_attribute(call, DW_AT_call_file, &file) && dwarf_getsrcfiles(unit, &files, NULL) == 0)
    caller->file = full_path(unit, dwarf_filesrc(files, file, NULL, NULL));
  if (number_attribute(call, DW_AT_call_line, &line)) caller->line = (unsigned)line;
}

static struct answer *resolve(const struct module *module, uint64_t address) {
  struct dwarf_place place = {.depth = 0};
  Dwarf_Addr dwarf_address = address - module->dwarf_bias;
  bool described = module->index && dwarf_index_find(module->index, dwarf_address, &place);
  size_t count = place.depth > 0 ? place.depth : 1;
  struct answer *answer = must_have(calloc(1, sizeof *answer + count * sizeof(struct symbol)));
  answer->address = address;
  answer->count = count;

  if (described) locate_instruction(&place.unit, dwarf_address, &answer->symbols[0]);
  if (place.depth == 0 && module->file)
    answer->symbols[0].function = readable_name(elf_name(module, address));
  for (size_t i = 0; i < place.depth; i++) {
    Dwarf_Die *function = &place.functions[place.depth - 1 - i];
    answer->symbols[i].function = function_name(module, function, address);
    answer->symbols[i].inlined = i + 1 < place.depth;
    if (answer->symbols[i].inlined)
      locate_inlined_call(&place.unit, function, &answer->symbols[i + 1]);
  }
  return answer;
}

DEFINE_ORDER(by_address, struct answer, address)

static void free_answer(void *node) {
  struct answer *answer = node;
  for (size_t i = 0; i < answer->count; i++) {
    free((char *)answer->symbols[i].function);
    free((char *)answer->symbols[i].file);
  }
  free(answer);
}

struct symbols *symbols_open(uint32_t pid) {
  // libdw has no other switch for its downloads.
  unsetenv("DEBUGINFOD_URLS");
  struct symbols *symbols = must_have(calloc(1, sizeof *symbols));
  symbols->pid = pid;
  return symbols;
}

void symbols_close(struct symbols *symbols) {
  while (symbols->modules) {
    struct module *module = symbols->modules;
    symbols->modules = module->next;
    tdestroy(module->answers, free_answer);
    if (module->index) dwarf_index_destroy(module->index);
    dwfl_end(module->session);
    free(module->path);
    free(module);
  }
  free(symbols);
}

struct symbol_list symbols_lookup(struct symbols *symbols, const struct symbol_module *module,
                                  uint64_t address) {
  struct module *known = find_module(symbols, module);
  struct answer key = {.address = address};
  struct answer **found = tfind(&key, &known->answers, by_address);
  if (!found) found = must_have(tsearch(resolve(known, address), &known->answers, by_address));
  return (struct symbol_list){(*found)->symbols, (*found)->count, known->status};
}
