#include "report/suppress/chain.h"

#include "base/options.h"
#include "report/output/symbolizer.h"
#include "stats/format.h"
#include "trace/modules.h"

#include <string.h>

enum { SUGGESTED_FRAMES = 6, REMEMBERED_PATHS = 16, PATH_BYTES = 512 };

// Valgrind's patterns are for whole names, in their own letter case.
static bool glob(const char *pattern, size_t length, const char *name, size_t name_length) {
  size_t at = 0, after_star = 0, retry = 0;
  for (size_t i = 0; i < name_length;) {
    if (at < length && pattern[at] == '*') {
      after_star = ++at;
      retry = i;
    } else if (at < length && (pattern[at] == '?' || pattern[at] == name[i])) {
      at++;
      i++;
    } else if (after_star) {
      at = after_star;
      i = ++retry;
    } else {
      return false;
    }
  }
  while (at < length && pattern[at] == '*') at++;
  return at == length;
}

static bool glob_whole(const char *pattern, const char *name) {
  return glob(pattern, strlen(pattern), name, strlen(name));
}

// A version, or the suffix of an optimiser's copy, may be there or not.
static bool names_symbol(const char *pattern, const char *name) {
  return glob(pattern, strcspn(pattern, "@."), name, strcspn(name, "@."));
}

// libc has several names for most functions, and the two tools may not pick the same.
static const char *without_prefix(const char *name) {
  static const char *const prefixes[] = {"GI_", "libc_", "IO_", "new_"};
  for (size_t i = 0; i < COUNT_OF(prefixes); i++) {
    const char *rest = name_after(name + strspn(name, "_"), prefixes[i]);
    if (rest) name = rest;
  }
  return name + strspn(name, "_");
}

struct path_search {
  uintptr_t address;
  struct text path;
};

static bool take_path(const struct mapping *mapping, void *context) {
  struct path_search *search = context;
  if (range_holds(mapping->range, search->address)) text_add(&search->path, mapping->name);
  return mapping->range.end <= search->address;
}

// Valgrind knows a module by the file that its links lead to.
static const char *real_path(uint32_t number) {
  static struct {
    uint32_t number;
    char path[PATH_BYTES];
  } known[REMEMBERED_PATHS];
  __typeof__(&known[0]) entry = &known[number % REMEMBERED_PATHS];
  if (entry->number != number) {
    struct module module = module_by_number(number);
    struct path_search search = {module.start, text_in(entry->path, sizeof entry->path)};
    if (!module.unloaded) proc_visit_mappings(false, take_path, &search);
    entry->number = number;
  }
  return entry->path;
}

static bool names_source(const char *pattern, const struct frame_name *name) {
  const char *line = strchr(pattern, ':'), *slash = strrchr(name->file, '/');
  const char *file = slash ? slash + 1 : name->file;
  return glob(pattern, strcspn(pattern, ":"), file, strlen(file)) &&
         (!line || strcmp(line + 1, name->line) == 0);
}

static bool matches_frame(const char *line, uint64_t frame, const struct frame_name *name) {
  const char *pattern = line + CHAIN_LABEL_BYTES;
  if (line[0] == 's') return names_source(pattern, name);
  if (line[0] == 'o')
    return glob_whole(pattern, module_by_number(frame_module(frame)).path) ||
           glob_whole(pattern, real_path(frame_module(frame)));
  if (name->inlined && strcmp(pattern, "UnknownInlinedFun") == 0) return true;
  if (frame_is_in_libc(frame) &&
      (strcmp(pattern, "(below main)") == 0 ||
       names_symbol(without_prefix(pattern), without_prefix(name->symbol))))
    return true;
  return names_symbol(pattern, name->symbol);
}

// Whether this line is the one for `function`, as opposed to just matching anything.
static bool names_call(const char *line, const char *function) {
  static const char *const allocators[] = {"alloc", "memalign", "_Znw", "_Zna", "builtin_"};
  if (line[0] != 'f') return false;
  if (name_after(function, "operator delete")) return strstr(line, "_Zd") != NULL;
  if (function[0]) return strstr(line, function) != NULL;
  for (size_t i = 0; i < COUNT_OF(allocators); i++)
    if (strstr(line, allocators[i])) return true;
  return false;
}

static bool matches_call(const char *line, const char *function) {
  const char *pattern = line + CHAIN_LABEL_BYTES;
  if (line[0] == 'o')
    return strstr(pattern, "valgrind") || strstr(pattern, "vgpreload") ||
           strstr(pattern, "/libc") || strcmp(pattern, "*") == 0;
  // Valgrind's memcpy and memmove are one function on some machines.
  return names_call(line, function) || (line[0] == 'f' && names_symbol(pattern, function)) ||
         (strcmp(function, "memcpy") == 0 && names_call(line, "memmove"));
}

// Bit n of a set of states says that the first n lines can have matched the frames so far.
struct matcher {
  const char *lines[LONGEST_CHAIN];
  size_t count;
  uint64_t gaps; // the lines that are "..."
};

static uint64_t past_gaps(const struct matcher *matcher, uint64_t states) {
  for (size_t i = 0; i < matcher->count; i++) states |= (states & matcher->gaps & 1ULL << i) << 1;
  return states;
}

static uint64_t after_call(const struct matcher *matcher, const char *function) {
  uint64_t start = past_gaps(matcher, 1), states = start & matcher->gaps;
  // Valgrind goes on into libc, where we stop at the call.
  bool goes_deeper = function[0] && !strstr(function, "free") && !strstr(function, "alloc");
  for (size_t i = 0; i < matcher->count; i++) {
    const char *line = matcher->lines[i];
    if (matcher->gaps >> i & 1) continue;
    if (start >> i & 1 ? matches_call(line, function) : goes_deeper && names_call(line, function))
      states |= 2ULL << i;
  }
  return past_gaps(matcher, states);
}

static uint64_t after_frame(const struct matcher *matcher, uint64_t before, uint64_t frame,
                            const struct frame_name *name) {
  // Whether Valgrind shows an inlined function depends on how it was run.
  uint64_t states = name->inlined ? before : before & matcher->gaps;
  for (size_t i = 0; i < matcher->count; i++)
    if ((before & ~matcher->gaps) >> i & 1 && matches_frame(matcher->lines[i], frame, name))
      states |= 2ULL << i;
  return past_gaps(matcher, states);
}

bool chain_matches(const struct suppression *chain, const char *function, struct stack stack) {
  struct matcher matcher = {.count = chain->chain_length};
  const char *line = chain->pattern;
  for (size_t i = 0; i < matcher.count; i++, line += strlen(line) + 1) {
    matcher.lines[i] = line;
    if (line[0] == '.') matcher.gaps |= 1ULL << i;
  }
  uint64_t states = function ? after_call(&matcher, function) : past_gaps(&matcher, 1);
  for (uint32_t i = 0; i < stack.depth && states && !(states >> matcher.count); i++) {
    struct frame_name name = frame_name(stack.frames[i]);
    do states = after_frame(&matcher, states, stack.frames[i], &name);
    while (!(states >> matcher.count) && frame_name_next(&name));
  }
  // What has matched all the frames that were recorded has the benefit of the doubt.
  return states >> matcher.count || (states && !matcher.gaps && stack.depth == options.stack_depth);
}

void chain_suggest(struct description *description, const char *kind, const char *function,
                   struct stack stack) {
  struct text *out = &description->suppression;
  text_format(out, "{\n   %s\n   Memcheck:%s\n", description->kind, kind);
  if (function)
    text_format(out, "   fun:%s\n", function[0] && !strchr(function, ' ') ? function : "*");
  for (uint32_t i = 0; i < stack.depth && i < SUGGESTED_FRAMES; i++) {
    struct frame_name name = frame_name(stack.frames[i]);
    while (frame_name_next(&name)) continue;
    const char *path = module_by_number(frame_module(stack.frames[i])).path;
    const char *text = name.symbol[0] ? name.symbol : path[0] ? path : "*";
    if (out->length + strlen(text) + sizeof "   fun:\n}" >= out->capacity) break;
    text_add(out, name.symbol[0] ? "   fun:" : "   obj:");
    suppression_add_pattern(out, text);
    text_add_char(out, '\n');
    if (strcmp(name.symbol, "main") == 0) break;
  }
  text_add_char(out, '}');
}
