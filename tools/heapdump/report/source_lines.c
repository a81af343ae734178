#include "heapdump/report/source_lines.h"

#include "symbols/stack.h"

#include <string.h>
#include <sys/stat.h>

enum { LINES_AROUND = 2, LONGEST_LINE = 200, LARGEST_FILE = 64 << 20 };

// Debug information can name any file, and the page is passed around.
static bool is_source_code(const char *path) {
  static const char *const endings[] = {".c",   ".h",   ".cc",  ".cpp", ".cxx", ".hh", ".hpp",
                                        ".hxx", ".inc", ".inl", ".ipp", ".tcc", ".m",  ".mm",
                                        ".rs",  ".go",  ".zig", ".d",   ".f",   ".f90"};
  const char *ending = strrchr(path, '.');
  for (size_t i = 0; ending && i < COUNT_OF(endings); i++)
    if (strcasecmp(ending, endings[i]) == 0) return true;
  return false;
}

static const struct call *first_own_call(const struct stack *stack) {
  struct stack_walk walk = {.stack = stack};
  const struct call *call = NULL;
  while ((call = next_call(&walk)) && is_in_system_library(call)) continue;
  return call;
}

static void json_line(struct json *json, char *line) {
  line[strcspn(line, "\r\n")] = '\0';
  for (char *tab = line; (tab = strchr(tab, '\t'));) *tab = ' ';
  char shown[PRINTABLE_SIZE(LONGEST_LINE)];
  copy_printable(shown, sizeof shown, line, strnlen(line, LONGEST_LINE));
  json_string(json, NULL, shown);
}

void json_source_lines(struct json *json, const struct stack *stack) {
  const struct call *call = first_own_call(stack);
  struct stat source;
  if (!call || !call->file || !is_source_code(call->file) || stat(call->file, &source) != 0 ||
      !S_ISREG(source.st_mode) || source.st_size > LARGEST_FILE)
    return;
  FILE *file = fopen(call->file, "re");
  if (!file) return;
  struct stat module;
  uint64_t first = MAX(excess(call->line, LINES_AROUND), 1);
  json_open(json, "source", '{');
  json_string(json, "file", call->file);
  json_number(json, "line", call->line);
  json_number(json, "first", first);
  json_flag(json, "changed",
            call->module && stat(call->module->path, &module) == 0 &&
                source.st_mtime > module.st_mtime);
  json_open(json, "lines", '[');
  char *line = NULL;
  size_t capacity = 0;
  for (uint64_t number = 1;
       number <= (uint64_t)call->line + LINES_AROUND && getline(&line, &capacity, file) > 0;
       number++)
    if (number >= first) json_line(json, line);
  json_close(json, ']');
  json_close(json, '}');
  free(line);
  fclose(file);
}
