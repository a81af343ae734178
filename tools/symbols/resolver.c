#include "symbols/resolver.h"

#include "snapshot/printable.h"
#include "symbols/symbols.h"

#include <search.h>
#include <string.h>

enum { MAX_MODULES = UINT16_MAX };

struct known_module {
  struct module shown;
  char *raw_path;
  bool warned;
};

struct known_frame {
  uint64_t frame;
  size_t count;
  struct call calls[];
};

struct resolver {
  const struct snapshot *snapshot;
  struct symbols *symbols;
  ARRAY_OF(struct known_module *) modules; // by number; NULL until needed
  ARRAY_OF(struct message) warnings;
  void *frames; // a tsearch tree
};

struct resolver *resolver_open(const struct snapshot *snapshot, uint32_t pid) {
  struct resolver *resolver = must_have(calloc(1, sizeof *resolver));
  resolver->snapshot = snapshot;
  resolver->symbols = symbols_open(pid);
  return resolver;
}

static void free_frame(void *node) {
  struct known_frame *known = node;
  for (size_t i = 0; i < known->count; i++) {
    free(known->calls[i].function);
    free(known->calls[i].file);
  }
  free(known);
}

void resolver_close(struct resolver *resolver) {
  for (size_t i = 0; i < resolver->modules.count; i++) {
    struct known_module *module = resolver->modules.items[i];
    if (!module) continue;
    free(module->shown.path);
    free(module->raw_path);
    free(module);
  }
  free(resolver->modules.items);
  free(resolver->warnings.items);
  tdestroy(resolver->frames, free_frame);
  symbols_close(resolver->symbols);
  free(resolver);
}

static struct known_module *read_module(const struct region_module *record) {
  struct known_module *module = must_have(calloc(1, sizeof *module));
  module->raw_path = must_have(strndup(record->path, sizeof record->path));
  module->shown.path = printable(module->raw_path);
  format_build_id(module->shown.build_id, record->build_id,
                  MIN(record->build_id_size, sizeof record->build_id));
  return module;
}

static struct known_module *update_module(struct resolver *resolver, size_t number,
                                          const struct region_module *record) {
  if (!record || record->path[0] == '\0' || number > MAX_MODULES)
    return number < resolver->modules.count ? resolver->modules.items[number] : NULL;
  while (resolver->modules.count <= number) *ARRAY_APPEND(resolver->modules) = NULL;
  if (!resolver->modules.items[number]) resolver->modules.items[number] = read_module(record);

  // These change when it is unloaded and loaded again.
  struct known_module *module = resolver->modules.items[number];
  module->shown.load_bias = record->load_bias;
  module->shown.start = record->start;
  module->shown.end = record->end;
  module->shown.unloaded = record->unloaded != 0;
  return module;
}

static struct known_module *find_module(struct resolver *resolver, uint32_t number) {
  if (number == 0) return NULL;
  return update_module(resolver, number,
                       snapshot_record(resolver->snapshot, SECTION_MODULES, number - 1));
}

void resolver_learn_module(struct resolver *resolver, size_t number,
                           const struct region_module *record) {
  update_module(resolver, number, record);
}

uint32_t resolver_module_count(const struct resolver *resolver) {
  size_t learned = resolver->modules.count > 0 ? resolver->modules.count - 1 : 0;
  return (uint32_t)MIN(MAX(snapshot_count(resolver->snapshot, SECTION_MODULES), learned),
                       MAX_MODULES);
}

const struct module *resolver_module(struct resolver *resolver, uint32_t number) {
  struct known_module *module = find_module(resolver, number);
  return module ? &module->shown : NULL;
}

static void warn_once(struct resolver *resolver, struct known_module *module,
                      enum symbol_status status) {
  const char *path = module->shown.path;
  // The vDSO has a name but no file.
  if (module->warned || status == SYMBOLS_READ || path[0] != '/') return;
  module->warned = true;
  if (status == SYMBOLS_UNSUPPORTED && resolver->warnings.count > 0) return;
  struct message *why = ARRAY_APPEND(resolver->warnings);
  if (status == SYMBOLS_UNSUPPORTED)
    message_set(why, "frames have no names, since this tool was built without libdw");
  else if (status == SYMBOLS_REBUILT)
    message_set(
        why, "%s has been rebuilt, so its frames have no names; restore the one with build id %s",
        path, module->shown.build_id);
  else
    message_set(why, "%s is missing or unreadable, so its frames have no names", path);
}

const struct message *resolver_warning(const struct resolver *resolver, size_t index) {
  return index < resolver->warnings.count ? &resolver->warnings.items[index] : NULL;
}

static struct known_frame *look_up(struct resolver *resolver, uint64_t frame) {
  static const struct symbol unknown = {.function = NULL};
  struct symbol_list list = {.symbols = &unknown, .count = 1};
  struct known_module *module = find_module(resolver, frame_module(frame));
  if (module) {
    list = symbols_lookup(resolver->symbols, module->raw_path, module->shown.build_id,
                          frame_address(frame) - 1);
    warn_once(resolver, module, list.status);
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
                      .offset = symbol->offset,
                      .inlined = symbol->inlined,
                      .frame = frame,
                      .module = module ? &module->shown : NULL};
  }
  return known;
}

DEFINE_ORDER(by_frame, struct known_frame, frame)

const struct call *resolver_calls(struct resolver *resolver, uint64_t frame, size_t *count) {
  struct known_frame key = {.frame = frame};
  struct known_frame **found = tfind(&key, &resolver->frames, by_frame);
  // A live module may be published a moment after its first frame: do not settle for no name.
  if (found && !(*found)->calls[0].module && find_module(resolver, frame_module(frame))) {
    struct known_frame *nameless = *found;
    *found = look_up(resolver, frame);
    free_frame(nameless);
  }
  if (!found) found = must_have(tsearch(look_up(resolver, frame), &resolver->frames, by_frame));
  *count = (*found)->count;
  return (*found)->calls;
}
