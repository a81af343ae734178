// mimalloc's options, which are stored and read back. Only those in mi.h have any effect.
#include "compat/mimalloc/mi.h"

#include <errno.h>
#include <stdlib.h>
#include <strings.h>

enum source { UNREAD, FROM_DEFAULT, CHOSEN };

// In the order of mi_option_t, with the defaults of mimalloc 2.0.9.
static struct option {
  const char *name;
  long value;
  enum source source;
} table[] = {
#define OPTION(name, value)                                                                        \
  { "MIMALLOC_" #name, value, UNREAD }
    OPTION(SHOW_ERRORS, 0),
    OPTION(SHOW_STATS, 0),
    OPTION(VERBOSE, 0),
    OPTION(EAGER_COMMIT, 1),
    OPTION(DEPRECATED_EAGER_REGION_COMMIT, 0),
    OPTION(DEPRECATED_RESET_DECOMMITS, 0),
    OPTION(LARGE_OS_PAGES, 0),
    OPTION(RESERVE_HUGE_OS_PAGES, 0),
    OPTION(RESERVE_HUGE_OS_PAGES_AT, -1),
    OPTION(RESERVE_OS_MEMORY, 0),
    OPTION(DEPRECATED_SEGMENT_CACHE, 0),
    OPTION(PAGE_RESET, 0),
    OPTION(ABANDONED_PAGE_DECOMMIT, 0),
    OPTION(DEPRECATED_SEGMENT_RESET, 0),
    OPTION(EAGER_COMMIT_DELAY, 1),
    OPTION(DECOMMIT_DELAY, 25),
    OPTION(USE_NUMA_NODES, 0),
    OPTION(LIMIT_OS_ALLOC, 0),
    OPTION(OS_TAG, 100),
    OPTION(MAX_ERRORS, 16),
    OPTION(MAX_WARNINGS, 16),
    OPTION(MAX_SEGMENT_RECLAIM, 8),
    OPTION(ALLOW_DECOMMIT, 1),
    OPTION(SEGMENT_DECOMMIT_DELAY, 500),
    OPTION(DECOMMIT_EXTEND_DELAY, 1),
    OPTION(DESTROY_ON_EXIT, 0),
#undef OPTION
};

static void store(struct option *option, long value, enum source source) {
  store_relaxed(&option->value, value);
  // Release pairs with the acquire in find.
  store_release(&option->source, source);
}

static bool parse(const char *text, long *value) {
  static const char *const words[] = {"false", "true", "no", "yes", "off", "on"};
  for (size_t i = 0; i < COUNT_OF(words); i++) {
    *value = (long)(i % 2);
    if (strcasecmp(text, words[i]) == 0) return true;
  }
  int saved_errno = errno;
  char *end;
  *value = text[0] ? strtol(text, &end, 10) : 1;
  errno = saved_errno;
  return !text[0] || !*end;
}

// NULL for a number that is no option's.
static struct option *find(int number) {
  if (number < 0 || (size_t)number >= COUNT_OF(table)) return NULL;
  struct option *option = &table[number];
  if (load_acquire(&option->source) != UNREAD) return option;
  const char *text = secure_getenv(option->name);
  long value;
  enum source unread = UNREAD;
  if (text && parse(text, &value))
    store(option, value, CHOSEN);
  else
    compare_and_swap(&option->source, &unread, FROM_DEFAULT);
  return option;
}

static long get(int number) {
  const struct option *option = find(number);
  return option ? load_relaxed(&option->value) : 0;
}

static void set(int number, long value, enum source source) {
  struct option *option = find(number);
  if (option && source >= load_relaxed(&option->source)) store(option, value, source);
}

bool mi_option_is_on(int option) { return get(option) != 0; }

// Not from the environment, unless something has asked for the option, as libmimalloc does when it
// is loaded: other programs must stay quiet.
bool mi_wants_stats_at_exit(void) {
  return load_relaxed(&table[MI_OPTION_SHOW_STATS].value) ||
         load_relaxed(&table[MI_OPTION_VERBOSE].value);
}

EXPORT long mi_option_get(int option) { return get(option); }
EXPORT bool mi_option_is_enabled(int option) { return get(option) != 0; }

EXPORT long mi_option_get_clamp(int option, long least, long most) {
  long value = get(option);
  return value < least ? least : value > most ? most : value;
}

EXPORT void mi_option_set(int option, long value) { set(option, value, CHOSEN); }
EXPORT void mi_option_set_default(int option, long value) { set(option, value, FROM_DEFAULT); }
EXPORT void mi_option_enable(int option) { set(option, 1, CHOSEN); }
EXPORT void mi_option_disable(int option) { set(option, 0, CHOSEN); }
EXPORT void mi_option_set_enabled(int option, bool on) { set(option, on, CHOSEN); }
EXPORT void mi_option_set_enabled_default(int option, bool on) { set(option, on, FROM_DEFAULT); }

EXPORT int mi_version(void) { return 209; }
// It speaks of a mechanism that only Windows has.
EXPORT bool mi_is_redirected(void) { return false; }
