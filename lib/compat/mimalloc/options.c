// mimalloc's options, which are stored and read back. Only those in mi.h have any effect.
#include "compat/mimalloc/mi.h"

#include <errno.h>
#include <stdlib.h>
#include <strings.h>

enum source { UNREAD, FROM_DEFAULT, CHOSEN };

struct option_row {
  const char *name;
  long initial;
  bool in_kibibytes;
  enum mi_generation only_in; // 0 for all that have this table
};

#define OPTION(name, initial)                                                                      \
  { "MIMALLOC_" #name, initial, false, 0 }
#define SIZE_OPTION(name, initial)                                                                 \
  { "MIMALLOC_" #name, initial, true, 0 }
#define OPTION_OF(generation, name, initial)                                                       \
  { "MIMALLOC_" #name, initial, false, generation }

// In the order of mi_option_t, with the defaults of mimalloc 2.0.9.
static const struct option_row first_rows[] = {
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
};

// The same from 2.1 on, with the defaults of 3.4. Here MI_3_0 stands for all of version 3.
static const struct option_row later_rows[] = {
    OPTION(SHOW_ERRORS, 0),
    OPTION(SHOW_STATS, 0),
    OPTION(VERBOSE, 0),
    OPTION(EAGER_COMMIT, 1),
    OPTION(ARENA_EAGER_COMMIT, 2),
    OPTION(PURGE_DECOMMITS, 1),
    OPTION(ALLOW_LARGE_OS_PAGES, 0),
    OPTION(RESERVE_HUGE_OS_PAGES, 0),
    OPTION(RESERVE_HUGE_OS_PAGES_AT, -1),
    SIZE_OPTION(RESERVE_OS_MEMORY, 0),
    OPTION(DEPRECATED_SEGMENT_CACHE, 0),
    OPTION(DEPRECATED_PAGE_RESET, 0),
    OPTION(ABANDONED_PAGE_PURGE, 0),
    OPTION(DEPRECATED_SEGMENT_RESET, 0),
    OPTION(EAGER_COMMIT_DELAY, 1),
    OPTION_OF(MI_2_1, PURGE_DELAY, 10),
    OPTION_OF(MI_3_0, PURGE_DELAY, 1000),
    OPTION(USE_NUMA_NODES, 0),
    OPTION(DISALLOW_OS_ALLOC, 0),
    OPTION(OS_TAG, 100),
    OPTION(MAX_ERRORS, 32),
    OPTION(MAX_WARNINGS, 32),
    OPTION(MAX_SEGMENT_RECLAIM, 10),
    OPTION(DESTROY_ON_EXIT, 0),
    SIZE_OPTION(ARENA_RESERVE, 1048576),
    OPTION(ARENA_PURGE_MULT, 1),
    OPTION(PURGE_EXTEND_DELAY, 1),
    OPTION_OF(MI_2_1, ABANDONED_RECLAIM_ON_FREE, 0),
    OPTION(DISALLOW_ARENA_ALLOC, 0),
    OPTION(RETRY_ON_OOM, 400),
    OPTION(VISIT_ABANDONED, 0),
    OPTION(GUARDED_MIN, 0),
    OPTION(GUARDED_MAX, 1073741824),
    OPTION(GUARDED_PRECISE, 0),
    OPTION(GUARDED_SAMPLE_RATE, 0),
    OPTION(GUARDED_SAMPLE_SEED, 0),
    OPTION_OF(MI_2_1, TARGET_SEGMENTS_PER_THREAD, 0),
    OPTION(GENERIC_COLLECT, 10000),
    OPTION_OF(MI_3_0, PAGE_RECLAIM_ON_FREE, 0),
    OPTION_OF(MI_3_0, PAGE_FULL_RETAIN, 2),
    OPTION_OF(MI_3_0, PAGE_MAX_CANDIDATES, 4),
    OPTION_OF(MI_3_0, MAX_VABITS, 0),
    OPTION_OF(MI_3_0, PAGEMAP_COMMIT, 0),
    OPTION_OF(MI_3_0, PAGE_COMMIT_ON_DEMAND, 0),
    OPTION_OF(MI_3_0, PAGE_MAX_RECLAIM, -1),
    OPTION_OF(MI_3_0, PAGE_CROSS_THREAD_MAX_RECLAIM, 32),
    OPTION(ALLOW_THP, 1),
    SIZE_OPTION(MINIMAL_PURGE_SIZE, 0),
    SIZE_OPTION(ARENA_MAX_OBJECT_SIZE, 2097152),
    OPTION(ARENA_IS_NUMA_LOCAL, 0),
};

static struct option {
  long value;
  enum source source;
} table[COUNT_OF(later_rows)];

// NULL for a number that is no option's.
static const struct option_row *row_of(int number) {
  if (!mi_is_at_least(MI_2_1))
    return number >= 0 && (size_t)number < COUNT_OF(first_rows) ? &first_rows[number] : NULL;
  enum mi_generation generation = mi_is_at_least(MI_3_0) ? MI_3_0 : MI_2_1;
  for (const struct option_row *row = later_rows; row < later_rows + COUNT_OF(later_rows); row++)
    if ((!row->only_in || row->only_in == generation) && number-- == 0) return row;
  return NULL;
}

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

static struct option *find(int number) {
  if (number < 0 || (size_t)number >= COUNT_OF(table)) return NULL;
  struct option *option = &table[number];
  if (load_acquire(&option->source) != UNREAD) return option;
  const struct option_row *row = row_of(number);
  if (!row) return NULL;
  const char *text = secure_getenv(row->name);
  long value;
  bool is_given = text && parse(text, &value);
  store(option, is_given ? value : row->initial, is_given ? CHOSEN : FROM_DEFAULT);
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

// Not from the environment, unless the program has libmimalloc or has asked for the option: other
// programs must stay quiet.
bool mi_wants_stats_at_exit(void) {
  if (load_relaxed(&mi_real_is_loaded)) return get(MI_OPTION_SHOW_STATS) || get(MI_OPTION_VERBOSE);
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

EXPORT size_t mi_option_get_size(int option) {
  long value = get(option);
  return value <= 0 ? 0 : mi_product((size_t)value, row_of(option)->in_kibibytes ? KiB : 1);
}

EXPORT void mi_options_print_out(mi_output_fun *out, void *argument) {
  const struct option_row *row;
  for (int number = 0; (row = row_of(number)); number++) {
    char bytes[96];
    struct text line = text_in(bytes, sizeof bytes);
    text_add(&line, "option '");
    for (const char *at = name_after(row->name, "MIMALLOC_"); *at; at++)
      text_add_char(&line, lower_case(*at));
    text_format(&line, "': %ld%s\n", get(number), row->in_kibibytes ? " KiB" : "");
    mi_print(out, argument, line);
  }
}

EXPORT void mi_options_print(void) { mi_options_print_out(NULL, NULL); }
