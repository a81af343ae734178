#include "heapward/valgrind_flags.h"

#include "base/options.h"
#include "heapward/message.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define ANY NULL

// The first row that fits applies. With an option and no setting, the value is passed on.
static const struct rule {
  const char *name, *value, *option, *setting, *refusal;
} rules[] = {
    {"leak_check", "no", .option = "leaks", .setting = "0"},
    {"leak_check", "summary", .option = NULL},
    {"leak_check", "yes", .option = "leaks", .setting = "1"},
    {"leak_check", "full", .option = "leaks", .setting = "1"},
    {"leak_check", ANY, .refusal = "expected no, summary, yes or full"},
    {"error_exitcode", ANY, .option = "exitcode"},
    {"exit_on_first_error", "yes", .option = "on_error", .setting = "exit"},
    {"log_file", ANY, .option = "log_path"},
    {"log_fd", ANY, .option = "log_path"},
    {"num_callers", ANY, .option = "stack_depth"},
    {"freelist_vol", ANY, .option = "quarantine"},
    {"show_mismatched_frees", ANY, .option = "alloc_dealloc_mismatch"},
    {"tool", "memcheck", .option = NULL},
    {"tool", ANY, .refusal = "Heapward stands in for memcheck alone"},
    {"xml", "yes", .refusal = "there is no XML; --log-format=json is for programs to read"},
};

// These tune what we do not have, or ask for what we always do.
static const char without_effect[] =
    " child_silent_after_fork default_suppressions demangle error_limit errors_for_leak_kinds"
    " exit_on_first_error expensive_definedness_checks fair_sched free_fill fullpath_after"
    " keep_debuginfo keep_stacktraces leak_check_heuristics leak_resolution main_stacksize"
    " malloc_fill max_stackframe max_threads partial_loads_ok read_inline_info read_var_info"
    " redzone_size run_cxx_freeres run_libc_freeres s show_below_main show_error_list"
    " show_leak_kinds show_possibly_lost show_reachable sim_hints smc_check soname_synonyms"
    " time_stamp track_fds track_origins undef_value_errors vgdb xml ";

// %q{NAME} is the value of a variable.
static char *with_variables(const char *pattern) {
  char *path = formatted("%s", "");
  for (const char *at = pattern; *at;) {
    const char *end = strncmp(at, "%q{", 3) == 0 ? strchr(at, '}') : NULL;
    int length = end ? (int)(end + 1 - at) : at[0] == '%' && at[1] ? 2 : 1;
    char *name = end ? formatted("%.*s", length - 4, at + 3) : NULL;
    const char *value = name ? getenv(name) : NULL;
    char *longer =
        name ? formatted("%s%s", path, value ? value : "") : formatted("%s%.*s", path, length, at);
    free(name);
    free(path);
    path = longer;
    at += length;
  }
  return path;
}

// Valgrind starts its log afresh, and scripts expect it to be there even if it has nothing to say.
static char *fresh_log(const char *pattern) {
  char *whole = with_variables(pattern);
  char bytes[2 * OPTION_PATH_BYTES];
  struct text path = text_in(bytes, sizeof bytes);
  options_expand_path(&path, whole);
  int file = open(path.bytes, O_WRONLY | O_CREAT | O_TRUNC | O_NONBLOCK | O_NOCTTY, 0600);
  if (file >= 0) close(file);
  return whole;
}

static char *setting_for(const struct rule *rule, const char *value) {
  if (strcmp(rule->name, "log_file") == 0) return fresh_log(value);
  if (strcmp(rule->name, "log_fd") == 0)
    return strcmp(value, "2") == 0 ? formatted("%s", "") : formatted("/proc/self/fd/%s", value);
  if (strcmp(rule->name, "num_callers") == 0 && strtol(value, NULL, 10) > MAX_STACK_DEPTH)
    return formatted("%d", MAX_STACK_DEPTH);
  return formatted("%s", rule->setting ? rule->setting : value);
}

bool valgrind_translate(const char *name, const char *value, struct translation *translation) {
  *translation = (struct translation){0};
  for (const struct rule *rule = rules; rule < rules + COUNT_OF(rules); rule++) {
    if (strcmp(rule->name, name) != 0) continue;
    if (value && rule->value && strcmp(rule->value, value) != 0) continue;
    translation->refusal = value ? rule->refusal : "write its value after =";
    translation->option = translation->refusal ? NULL : rule->option;
    if (translation->option) translation->value = setting_for(rule, value);
    return true;
  }
  if (strncmp(name, "trace_children_skip", strlen("trace_children_skip")) == 0) {
    complain("--trace-children-skip is ignored: every child is checked");
    return true;
  }
  char *word = formatted(" %s ", name);
  bool known = !strchr(name, ' ') && strstr(without_effect, word);
  free(word);
  return known;
}
