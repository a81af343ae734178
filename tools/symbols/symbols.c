#include "symbols/symbols.h"

#include "snapshot/array.h"
#include "symbols/demangle.h"
#include "symbols/dwarf_index.h"
#include "symbols/elf_index.h"

#include <dwarf.h>
#include <elfutils/libdwfl.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { LONGEST_BUILD_ID = 64 };

struct module {
  struct module *next;
  char *path, *build_id;
  enum symbol_status status;
  Dwfl *session; // NULL unless the status is SYMBOLS_READ
  Dwfl_Module *file;
  struct dwarf_index *index; // NULL without debug information
  struct elf_index *names;   // NULL until it is needed
  Dwarf_Addr dwarf_bias;
};

struct symbols {
  uint32_t pid;
  struct module *modules;
  struct symbol answer[DWARF_MAX_INLINING]; // the latest, which owns its strings
};

// The region keeps only the start of an unusually long id.
static bool has_build_id(Dwfl_Module *file, const char *wanted) {
  const unsigned char *id = NULL;
  GElf_Addr address = 0;
  int size = dwfl_module_build_id(file, &id, &address);
  char digits[2 * LONGEST_BUILD_ID + 1];
  format_build_id(digits, id, (size_t)MIN(MAX(size, 0), LONGEST_BUILD_ID));
  return strncmp(digits, wanted, strlen(wanted)) == 0;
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
  if (!has_build_id(file, module->build_id)) {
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
  const char *digits = module->build_id;
  if (strlen(digits) < 2) return false;
  if (pid != 0) {
    snprintf(path, sizeof path, "/proc/%u/root/%s", pid, module->path);
    if (try_file(module, path) == SYMBOLS_READ) return true;
    snprintf(path, sizeof path, "/proc/%u/exe", pid);
    if (try_file(module, path) == SYMBOLS_READ) return true;
  }
  snprintf(path, sizeof path, "/usr/lib/debug/.build-id/%.2s/%s.debug", digits, digits + 2);
  return try_file(module, path) == SYMBOLS_READ;
}

static struct module *find_module(struct symbols *symbols, const char *path, const char *build_id) {
  for (struct module *module = symbols->modules; module; module = module->next)
    if (strcmp(module->build_id, build_id) == 0 && strcmp(module->path, path) == 0) return module;

  struct module *module = must_have(calloc(1, sizeof *module));
  module->path = must_have(strdup(path));
  module->build_id = must_have(strdup(build_id));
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

static const char *elf_name(struct module *module, uint64_t address, uint64_t *offset) {
  if (!module->names) module->names = elf_index_create(module->file);
  return elf_index_find(module->names, address, offset);
}

static const char *function_symbol(struct module *module, Dwarf_Die *function, uint64_t address) {
  const char *name = string_attribute(function, DW_AT_linkage_name);
  if (!name) name = string_attribute(function, DW_AT_MIPS_linkage_name);
  if (name && is_mangled(name)) return name;

  // gcc gives a C++ function with internal linkage its full name in the symbol table alone.
  Dwarf_Attribute attribute;
  const char *short_name = string_attribute(function, DW_AT_name);
  bool internal = !dwarf_attr_integrate(function, DW_AT_external, &attribute);
  if (dwarf_tag(function) == DW_TAG_subprogram && (internal || !short_name)) {
    name = elf_name(module, address, &(uint64_t){0});
    if (name && (is_mangled(name) || !short_name)) return name;
  }
  return short_name;
}

static void set_name(struct symbol *symbol, const char *name) {
  symbol->function = readable_name(name);
  symbol->mangled = name && is_mangled(name) ? name : NULL;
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

// Fills in zeroed symbols, and returns how many.
static size_t resolve(struct module *module, uint64_t address, struct symbol *symbols) {
  struct dwarf_place place = {.depth = 0};
  Dwarf_Addr dwarf_address = address - module->dwarf_bias;
  if (module->index && dwarf_index_find(module->index, dwarf_address, &place))
    locate_instruction(&place.unit, dwarf_address, &symbols[0]);
  if (place.depth == 0 && module->file)
    set_name(&symbols[0], elf_name(module, address, &symbols[0].offset));
  for (size_t i = 0; i < place.depth; i++) {
    Dwarf_Die *function = &place.functions[place.depth - 1 - i];
    set_name(&symbols[i], function_symbol(module, function, address));
    symbols[i].inlined = i + 1 < place.depth;
    if (symbols[i].inlined) locate_inlined_call(&place.unit, function, &symbols[i + 1]);
  }
  return MAX(place.depth, 1);
}

static void clear_answer(struct symbols *symbols) {
  for (size_t i = 0; i < DWARF_MAX_INLINING; i++) {
    free((char *)symbols->answer[i].function);
    free((char *)symbols->answer[i].file);
  }
  memset(symbols->answer, 0, sizeof symbols->answer);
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
    if (module->index) dwarf_index_destroy(module->index);
    if (module->names) elf_index_destroy(module->names);
    dwfl_end(module->session);
    free(module->path);
    free(module->build_id);
    free(module);
  }
  clear_answer(symbols);
  free(symbols);
}

struct symbol_list symbols_lookup(struct symbols *symbols, const char *path, const char *build_id,
                                  uint64_t address) {
  struct module *module = find_module(symbols, path, build_id);
  clear_answer(symbols);
  return (struct symbol_list){symbols->answer, resolve(module, address, symbols->answer),
                              module->status};
}
