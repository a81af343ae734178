// The controls as text or JSON, in the frame and with the keys that readers of jemalloc's expect.
#include "base/text.h"
#include "compat/jemalloc/controls.h"
#include "compat/jemalloc/interface.h"

#include <unistd.h>

je_writer *malloc_message;

struct printer {
  je_writer *write;
  void *argument;
  bool json;
};

static void write_to_standard_error(void *unused, const char *text) {
  size_t length = 0;
  (void)unused;
  while (text[length]) length++;
  write_fully(STDERR_FILENO, text, length);
}

PRINTF_LIKE(2, 3) static void print(const struct printer *printer, const char *format, ...) {
  char bytes[256];
  struct text text = text_in(bytes, sizeof bytes);
  va_list arguments;
  va_start(arguments, format);
  text_format_list(&text, format, arguments);
  va_end(arguments);
  printer->write(printer->argument, bytes);
}

static bool has(const char *text, char character) {
  while (text && *text && *text != character) text++;
  return text && *text;
}

// What follows `prefix` in the name, if that is a single part; else NULL.
static const char *key_under(const char *name, const char *prefix) {
  while (*prefix && *name == *prefix) name++, prefix++;
  return *prefix || has(name, '.') ? NULL : name;
}

static void print_value(const struct printer *printer, const struct control *control) {
  uint64_t value = control_read(control, ALL_ARENAS);
  if (control->type == TYPE_TEXT)
    print(printer, "\"%s\"", (const char *)value);
  else if (control->type == TYPE_BOOL)
    print(printer, "%s", value ? "true" : "false");
  else if (control->type == TYPE_SIGNED)
    print(printer, "%ld", (long)value);
  else
    print(printer, "%lu", value);
}

// In JSON, the members of an object that is left open.
static void print_group(const struct printer *printer, const char *opening, const char *prefix) {
  const char *separator = "";
  if (printer->json) print(printer, "%s{", opening);
  for (const struct control *control = controls; control < controls + control_count; control++) {
    const char *key = key_under(control->name, prefix);
    if (!key || control->type == TYPE_ARENA) continue;
    if (printer->json)
      print(printer, "%s\"%s\":", separator, key);
    else
      print(printer, "  %s: ", control->name);
    print_value(printer, control);
    if (!printer->json) print(printer, "\n");
    separator = ",";
  }
}

static uint64_t word_named(const char *name) {
  uint64_t word = 0;
  mallctl(name, &word, &(size_t){sizeof word}, NULL, 0);
  return word;
}

static void print_text(const struct printer *printer, bool general) {
  print(printer, "___ Begin jemalloc statistics ___\n");
  if (general) {
    print(printer, "Version: \"%s\"\n", (const char *)word_named("version"));
    print(printer, "Settings:\n");
    print_group(printer, NULL, "config.");
    print_group(printer, NULL, "opt.");
    print_group(printer, NULL, "arenas.");
  }
  print(printer, "Allocated: %lu, active: %lu, metadata: %lu (n_thp 0), ",
        word_named("stats.allocated"), word_named("stats.active"), word_named("stats.metadata"));
  print(printer, "resident: %lu, mapped: %lu, retained: %lu\n", word_named("stats.resident"),
        word_named("stats.mapped"), word_named("stats.retained"));
  print(printer, "Heapward serves this process; heapdump shows its size classes and threads.\n");
  print(printer, "--- End jemalloc statistics ---\n");
}

static void print_json(const struct printer *printer, bool general, bool merged) {
  print(printer, "{\"jemalloc\":{");
  if (general) {
    print(printer, "\"version\":\"%s\",", (const char *)word_named("version"));
    print_group(printer, "\"config\":", "config.");
    print_group(printer, "},\"opt\":", "opt.");
    print_group(printer, "},\"arenas\":", "arenas.");
    print(printer, "},");
  }
  print_group(printer, "\"stats\":", "stats.");
  print_group(printer, ",\"background_thread\":", "stats.background_thread.");
  print(printer, "}}");
  if (merged) {
    print_group(printer, ",\"stats.arenas\":{\"merged\":", "stats.arenas.#.");
    print_group(printer, ",\"small\":", "stats.arenas.#.small.");
    print_group(printer, "},\"large\":", "stats.arenas.#.large.");
    print(printer, "}}}");
  }
  print(printer, "}}\n");
}

void malloc_stats_print(je_writer *write, void *argument, const char *letters) {
  if (!write) write = malloc_message ? malloc_message : write_to_standard_error;
  struct printer printer = {write, argument, has(letters, 'J')};
  mallctl("epoch", NULL, NULL, &(uint64_t){1}, sizeof(uint64_t));
  if (printer.json)
    print_json(&printer, !has(letters, 'g'), !has(letters, 'm'));
  else
    print_text(&printer, !has(letters, 'g'));
}
