#include "heapward/flags.h"

#include "heapward/message.h"
#include "heapward/valgrind_flags.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { FLAG_COLUMNS = 26, LINE_COLUMNS = 80 };

static const struct flag {
  const char *name, *type, *initial, *values, *help;
  size_t offset;
} flags[] = {
#define FLAG_ROW(name, type, initial, values, help)                                                \
  {#name, #type, initial, values, help, offsetof(struct options, name)},
    OPTION_LIST(FLAG_ROW)
#undef FLAG_ROW
};

static const struct launcher_flag {
  const char *short_name, *name, *help;
  size_t offset;     // of a bool, or of a string if it has a value
  const char *value; // as the help names it
} launcher_flags[] = {
#define FIELD(name) .offset = offsetof(struct command_line, name)
    {NULL, "--thorough", "find all that can be found, in two to four runs", FIELD(thorough)},
    {NULL, "--gdb", "stop in gdb at each error", FIELD(gdb)},
    {NULL, "--record", "keep the heap over time, for heaptop and heapdump", FIELD(record), "FILE"},
    {NULL, "--force", "run a program that cannot be checked", FIELD(force)},
    {"-q", "--quiet", "with --thorough, print nothing but bugs", FIELD(quiet)},
    {"-v", "--verbose", "with --thorough, always say what was covered", FIELD(verbose)},
#undef FIELD
};

static struct options chosen;
static const char *current_flag;
static bool has_valgrind_flag, has_suppressions_flag;

static bool has_type(const struct flag *flag, const char *type) {
  return strcmp(flag->type, type) == 0;
}

static void replace_all(char *string, char old, char new) {
  while ((string = strchr(string, old))) *string = new;
}

static void print_entry(const char *usage, const char *help) {
  int column = printf("  %s", usage);
  for (const char *word = help; *word; word += strspn(word, " ")) {
    int length = (int)strcspn(word, word[0] == '(' ? "" : " ");
    if (column + 1 + length > LINE_COLUMNS || (word == help && column >= FLAG_COLUMNS))
      column = printf("\n") - 1;
    column +=
        printf("%*s%.*s", column < FLAG_COLUMNS ? FLAG_COLUMNS + 1 - column : 1, "", length, word);
    word += length;
  }
  putchar('\n');
}

static void print_flag(const struct flag *flag) {
  bool is_switch = has_type(flag, "FLAG");
  bool is_on = is_switch && flag->initial[0] == '1';
  char *usage = is_switch ? formatted("--%s%s", is_on ? "[no-]" : "", flag->name)
                          : formatted("--%s=%s", flag->name, flag->values);
  char *help = flag->initial[0] && (is_on || !is_switch)
                   ? formatted("%s (default %s)", flag->help, is_on ? "on" : flag->initial)
                   : formatted("%s", flag->help);
  replace_all(usage, '_', '-');
  print_entry(usage, help);
  free(usage);
  free(help);
}

static void print_help(void) {
  puts("usage: heapward [OPTIONS] PROGRAM [ARGS...]\n\n"
       "Runs PROGRAM and its children with a malloc that finds heap corruption.\n"
       "A correct program sees no output.\n");
  for (size_t i = 0; i < COUNT_OF(launcher_flags); i++) {
    const struct launcher_flag *flag = &launcher_flags[i];
    char *usage = formatted("%s%s%s%s%s", flag->short_name ?: "", flag->short_name ? ", " : "",
                            flag->name, flag->value ? "=" : "", flag->value ?: "");
    print_entry(usage, flag->help);
    free(usage);
  }
  for (size_t i = 0; i < COUNT_OF(flags); i++)
    if (flags[i].offset != offsetof(struct options, help)) print_flag(&flags[i]);
  print_entry("-h, --help", "show this");
  print_entry("-V, --version", "show the version");
  puts("\nHEAPWARD_OPTIONS takes the same options, as in mode=guard:on_error=continue.\n"
       "Valgrind's usual flags and its suppression files work too.\n"
       "See heapward(1), and heaptop(1) to watch the heap.");
}

static void print_version(void) {
  puts(SECURE ? PACKAGE_STRING : PACKAGE_STRING " (built without checks)");
}

static _Noreturn void print_and_exit(void (*print)(void)) {
  print();
  if (fflush(stdout) == 0) exit(EXIT_SUCCESS);
  complain("cannot write to standard output: %s", strerror(errno));
  exit(EXIT_FAILURE);
}

static _Noreturn void exit_with_usage(void) {
  fputs("usage: heapward [OPTIONS] PROGRAM [ARGS...]; heapward --help lists the options\n", stderr);
  exit(EXIT_USAGE);
}

static void refuse_flag(const char *message) {
  complain("%s: %s", current_flag, message);
  exit_with_usage();
}

// The library warns of these itself.
static void overlook(const char *message) { (void)message; }

static void add_to(char **settings, struct options *parsed, const char *name, const char *value) {
  const char *quote = "";
  if (strpbrk(value, ":,; \t\n\v\f\r") || value[0] == '"' || value[0] == '\'')
    quote = strchr(value, '"') ? "'" : "\"";
  if (quote[0] && strchr(value, quote[0])) refuse_flag("a value cannot hold both kinds of quote");
  char *setting = formatted("%s=%s%s%s", name, quote, value, quote);
  options_parse(parsed, setting, refuse_flag);
  char *longer = formatted("%s%s%s", *settings, **settings ? ":" : "", setting);
  free(setting);
  free(*settings);
  *settings = longer;
}

void settings_add(char **settings, const char *name, const char *value) {
  static struct options unused;
  current_flag = name;
  add_to(settings, &unused, name, value);
}

static void add_setting(char **settings, const char *name, const char *value) {
  // Files add up, but those of the flags still win over the inherited ones.
  if (strcmp(name, "suppressions") == 0 && !has_suppressions_flag) {
    has_suppressions_flag = true;
    if (chosen.suppressions.count > 0) add_to(settings, &chosen, name, "");
  }
  bool is_all =
      strcmp(name, "gen_suppressions") == 0 && strcmp(value, "all") == 0; // as in Valgrind
  add_to(settings, &chosen, name, is_all ? "1" : value);
}

static bool take_valgrind_flag(char **settings, const char *name, const char *value) {
  struct translation translation;
  if (!valgrind_translate(name, value, &translation)) return false;
  if (translation.refusal) refuse_flag(translation.refusal);
  if (translation.option) add_setting(settings, translation.option, translation.value);
  free(translation.value);
  has_valgrind_flag = true;
  return true;
}

static const struct flag *find_flag(const char *name) {
  for (size_t i = 0; i < COUNT_OF(flags); i++)
    if (strcasecmp(flags[i].name, name) == 0) return &flags[i];
  return NULL;
}

// Takes --NAME=VALUE, --NAME VALUE, --SWITCH and --no-SWITCH. Returns how many words it used.
static size_t take_option(char **settings, char *const *words) {
  const char *equals = strchrnul(words[0], '=');
  const char *start = words[0] + strspn(words[0], "-");
  char *name = formatted("%.*s", (int)(equals - start), start);
  replace_all(name, '-', '_');
  const struct flag *flag = find_flag(name);
  const struct flag *negated = strncmp(name, "no_", 3) == 0 ? find_flag(name + 3) : NULL;
  size_t used = 1;
  if (flag && *equals) {
    add_setting(settings, flag->name, equals + 1);
  } else if (flag && has_type(flag, "FLAG")) {
    add_setting(settings, flag->name, "1");
  } else if (flag) {
    if (!words[used]) refuse_flag("a value is missing");
    add_setting(settings, flag->name, words[used++]);
  } else if (negated && has_type(negated, "FLAG") && !*equals) {
    add_setting(settings, negated->name, "0");
  } else if (!take_valgrind_flag(settings, name, *equals ? equals + 1 : NULL)) {
    // The parser names the nearest option.
    if (strlen(name) > 1) options_parse(&chosen, name, refuse_flag);
    refuse_flag("unknown option");
  }
  free(name);
  return used;
}

// The program's children read the settings again, perhaps in another directory.
static void anchor_paths(char **settings) {
  for (size_t i = 0; i < COUNT_OF(flags); i++) {
    char *path = (char *)&chosen + flags[i].offset;
    current_flag = flags[i].name;
    if (has_type(&flags[i], "PATH") && path[0] && path[0] != '/' && options_anchor_path(path))
      add_setting(settings, flags[i].name, path);
  }
  static option_PATHS files;
  files = chosen.suppressions;
  bool any_relative = false;
  for (size_t i = 0; i < files.count; i++) any_relative |= files.paths[i][0] != '/';
  if (!any_relative) return;
  current_flag = "suppressions";
  add_to(settings, &chosen, current_flag, "");
  for (size_t i = 0; i < files.count; i++) {
    options_anchor_path(files.paths[i]);
    add_to(settings, &chosen, current_flag, files.paths[i]);
  }
}

// Better now than after hours, when the file is needed.
static void check_file(const char *option, const char *pattern, bool is_written) {
  if (!pattern[0]) return;
  char bytes[2 * OPTION_PATH_BYTES];
  struct text path = text_in(bytes, sizeof bytes);
  options_expand_path(&path, pattern);
  struct stat status;
  int problem = access(path.bytes, is_written ? W_OK : R_OK) == 0 ? 0 : errno;
  if (stat(path.bytes, &status) == 0 && S_ISDIR(status.st_mode)) problem = EISDIR;
  const char *slash = strrchr(path.bytes, '/');
  if (problem == ENOENT && is_written && slash) {
    char *directory = formatted("%.*s/", (int)(slash - path.bytes), path.bytes);
    problem = access(directory, W_OK | X_OK) == 0 ? 0 : errno;
    free(directory);
  }
  if (problem == 0) return;
  complain("%s: cannot %s %s: %s", option, is_written ? "write" : "read", path.bytes,
           strerror(problem));
  exit(EXIT_USAGE);
}

static bool is_one_of(const char *word, const char *first, const char *second) {
  return strcmp(word, first) == 0 || strcmp(word, second) == 0;
}

// Returns how many words it used; 0 if the flag is not the launcher's own.
static size_t take_launcher_flag(struct command_line *line, char *const *words) {
  const char *equals = strchrnul(words[0], '=');
  size_t length = (size_t)(equals - words[0]);
  for (size_t i = 0; i < COUNT_OF(launcher_flags); i++) {
    const struct launcher_flag *flag = &launcher_flags[i];
    bool is_long = strlen(flag->name) == length && strncmp(flag->name, words[0], length) == 0;
    if (!is_long && strcmp(words[0], flag->short_name ?: flag->name) != 0) continue;
    void *field = (char *)line + flag->offset;
    if (!flag->value) {
      if (*equals) refuse_flag("it takes no value");
      *(bool *)field = true;
      return 1;
    }
    const char *value = *equals ? equals + 1 : words[1];
    if (!value || !value[0]) refuse_flag("a value is missing");
    *(const char **)field = value;
    return *equals ? 1 : 2;
  }
  return 0;
}

static void settle(struct command_line *line) {
  current_flag = "--thorough";
  if (line->thorough && line->gdb) refuse_flag("it cannot be combined with --gdb");
  if (line->thorough && !SECURE) refuse_flag("this Heapward was built without checks");
  if (line->thorough && chosen.mode == MODE_SECURE) refuse_flag("it needs debug or guard mode");
  current_flag = "--record";
  if (line->record && (line->thorough || line->gdb))
    refuse_flag("it cannot be combined with --thorough or --gdb");
  if (line->record && !chosen.stats)
    refuse_flag("it needs the statistics, which stats=0 turns off");
  // Valgrind goes on after an error, and so does a debugger's user. Any on_error still wins.
  if (!has_valgrind_flag && !line->gdb) return;
  char *settings =
      formatted("on_error=continue%s%s%s", line->gdb && chosen.auto_guard ? ":" AMPLE_GUARDS : "",
                line->settings[0] ? ":" : "", line->settings);
  free(line->settings);
  line->settings = settings;
}

struct command_line flags_parse(char **arguments, const char *inherited_settings) {
  struct command_line line = {.settings = formatted("%s", inherited_settings), .options = &chosen};
  options_set_defaults(&chosen);
  options_parse(&chosen, inherited_settings, overlook);
  while (*arguments && (*arguments)[0] == '-') {
    current_flag = *arguments;
    if (is_one_of(current_flag, "-h", "--help")) print_and_exit(print_help);
    if (is_one_of(current_flag, "-V", "--version")) print_and_exit(print_version);
    bool is_last = strcmp(current_flag, "--") == 0;
    size_t used = is_last ? 1 : take_launcher_flag(&line, arguments);
    arguments += used ? used : take_option(&line.settings, arguments);
    if (is_last) break;
  }
  if (!*arguments) {
    complain("no program to run%s",
             line.record ? "; the word after --record is the file to write" : "");
    exit_with_usage();
  }
  settle(&line);
  anchor_paths(&line.settings);
  for (size_t i = 0; i < chosen.suppressions.count; i++)
    check_file("suppressions", chosen.suppressions.paths[i], false);
  check_file("log_path", chosen.log_path, true);
  check_file("dump_on_error", chosen.dump_on_error, true);
  check_file("dump_at_exit", chosen.dump_at_exit, true);
  line.command = arguments;
  return line;
}
