#include "common/namer.h"

#include "common/printable.h"
#include "common/symbols.h"

#include <search.h>
#include <string.h>

enum { MAX_MODULES = UINT16_MAX };

struct known_module {
  struct module shown;
  char *raw_path;
  uint8_t build_id[sizeof((struct region_module *)NULL)->build_id];
  size_t build_id_size;
  bool warned;
};

struct known_frame {
  uint64_t frame;
  size_t count;
  struct call calls[];
};

struct namer {
  const struct snapshot *snapshot;
  struct symbols *symbols;
  ARRAY_OF(struct known_module *) modules; // by number; NULL until needed
  ARRAY_OF(char *) warnings;
  void *frames; // a tsearch tree
};

struct namer *namer_open(const struct snapshot *snapshot, uint32_t pid) {
  struct namer *namer = must_have(calloc(1, sizeof *namer));
  namer->snapshot = snapshot;
  namer->symbols = symbols_open(pid);
  return namer;
}

static void free_frame(void *node) {
  struct known_frame *known = node;
  for (size_t i = 0; i < known->count; i++) {
    free(known->calls[i].function);
    free(known->calls[i].file);
  }
  free(known);
}

void namer_close(struct namer *namer) {
  for (size_t i = 0; i < namer->modules.count; i++) {
    struct known_module *module = namer->modules.items[i];
    if (!module) continue;
    free(module->shown.path);
    free(module->shown.build_id);
    free(module->raw_path);
    free(module);
  }
  for (size_t i = 0; i < namer->warnings.count; i++) free(namer->warnings.items[i]);
  free(namer->modules.items);
  free(namer->warnings.items);
  tdestroy(namer->frames, free_frame);
  symbols_close(namer->symbols);
  free(namer);
}

static struct known_module *read_module(const struct region_module *record) {
  struct known_module *module = must_have(calloc(1, sizeof *module));
  module->raw_path = must_have(strndup(record->path, sizeof record->path));
  module->shown.path = printable(module->raw_path);
  module->build_id_size = MIN(record->build_id_size, sizeof module->build_id);
  memcpy(module->build_id, record->build_id, module->build_id_size);
  module->shown.build_id = must_have(calloc(2 * module->build_id_size + 1, 1));
  for (size_t i = 0; i < module->build_id_size; i++)
    snprintf(module->shown.build_id + 2 * i, 3, "%02x", module->build_id[i]);
  return module;
}

static struct known_module *find_module(struct namer *namer, uint32_t number) {
  if (number == 0 || number > MAX_MODULES) return NULL;
  const struct region_module *record =
      snapshot_record(namer->snapshot, SECTION_MODULES, number - 1);
  if (!record || record->path[0] == '\0') return NULL;
  while (namer->modules.count <= number) *ARRAY_APPEND(namer->modules) = NULL;
  if (!namer->modules.items[number]) namer->modules.items[number] = read_module(record);

  // These change when it is unloaded and loaded again.
  struct known_module *module = namer->modules.items[number];
  module->shown.load_bias = record->load_bias;
  module->shown.start = record->start;
  module->shown.end = record->end;
  module->shown.unloaded = record->unloaded != 0;
  return module;
}

uint32_t namer_module_count(const struct namer *namer) {
  return MIN(snapshot_count(namer->snapshot, SECTION_MODULES), MAX_MODULES);
}

const struct module *namer_module(struct namer *namer, uint32_t number) {
  struct known_module *module = find_module(namer, number);
  return module ? &module->shown : NULL;
}

static void warn_once(struct namer *namer, struct known_module *module, enum symbol_status status) {
  struct failure why;
  const char *path = module->shown.path;
  // The vDSO has a name but no file.
  if (module->warned || status == SYMBOLS_READ || path[0] != '/') return;
  module->warned = true;
  if (status == SYMBOLS_UNSUPPORTED && namer->warnings.count > 0) return;
  if (status == SYMBOLS_UNSUPPORTED)
    fail(&why, "frames have no names, since this tool was built without libdw");
  else if (status == SYMBOLS_REBUILT)
    fail(&why, "%s has been rebuilt, so its frames have no names; restore the one with build id %s",
         path, module->shown.build_id);
  else
    fail(&why, "%s is missing or unreadable, so its frames have no names", path);
  *ARRAY_APPEND(namer->warnings) = must_have(strdup(why.text));
}

const char *namer_warning(const struct namer *namer, size_t index) {
  return index < namer->warnings.count ? namer->warnings.items[index] : NULL;
}

static struct known_frame *look_up(struct namer *namer, uint64_t frame) {
  static const struct symbol unknown = {.function = NULL};
  struct symbol_list list = {.symbols = &unknown, .count = 1};
  struct known_module *module = find_module(namer, frame_module(frame));
  if (module) {
    struct symbol_module file = {module->raw_path, module->build_id, module->build_id_size};
    list = symbols_lookup(namer->symbols, &file, frame_address(frame) - 1);
    warn_once(namer, module, list.status);
  }
  struct known_frame *known = must_have(malloc(sizeof *known + list.count * sizeof(struct call)));
  known->frame = frame;
  known->count = list.count;
  for (size_t i = 0; i < list.count; i++) {
    const struct symbol *symbol = &list.symbols[i];
    known->calls[i] =
        (struct call){.function = symbol->function ? printable(symbol->function) : NULL,
                      .file = symbol->file ? printable(symbol->file) : NULL,
                      .line = symbol->line,
                      .inlined = symbol->inlined,
                      .frame = frame,
                      .module = module ? &module->shown : NULL};
  }
  return known;
}

static int by_frame(const void *left, const void *right) {
  const struct known_frame *a = left;
  const struct known_frame *b = right;
  return COMPARE(a->frame, b->frame);
}

const struct call *namer_calls(struct namer *namer, uint64_t frame, size_t *count) {
  struct known_frame key = {.frame = frame};
  struct known_frame **found = tfind(&key, &namer->frames, by_frame);
  // A live module may be published a moment after its first frame: do not settle for no name.
  if (found && !(*found)->calls[0].module && find_module(namer, frame_module(frame))) {
    struct known_frame *nameless = *found;
    *found = look_up(namer, frame);
    free_frame(nameless);
  }
  if (!found) found = must_have(tsearch(look_up(namer, frame), &namer->frames, by_frame));
  *count = (*found)->count;
  return (*found)->calls;
}
