// The settings: parsed once at start-up, then read-only.
#pragma once

#include "base/arch/arch.h"
#include "base/option_list.h"
#include "base/text.h"

enum mode { MODE_SECURE, MODE_DEBUG, MODE_GUARD };
enum guard_side { GUARD_ABOVE, GUARD_BELOW, GUARD_BOTH };
enum watch_padding { WATCH_NONE, WATCH_SITES, WATCH_ALL };
enum on_error { ON_ERROR_ABORT, ON_ERROR_EXIT, ON_ERROR_CONTINUE, ON_ERROR_PAUSE };
enum log_format { LOG_TEXT, LOG_JSON, LOG_HUNT };

enum {
  OPTION_PATH_BYTES = 1024,
  MOST_OPTION_PATHS = 16,
  MOST_OPTION_SITES = 64,
  MAX_STACK_DEPTH = 64
};

typedef bool option_FLAG;
typedef uint32_t option_CHOICE;
typedef uint32_t option_NUMBER;
typedef uint32_t option_POWER; // a NUMBER that is a power of two
typedef size_t option_SIZE;
typedef uint64_t option_HEX;                 // 0 when not given
typedef char option_PATH[OPTION_PATH_BYTES]; // empty when not given
// Each setting adds one, and an empty one clears them.
typedef struct {
  size_t count;
  option_PATH paths[MOST_OPTION_PATHS];
} option_PATHS;
typedef struct {
  size_t count;
  uint64_t ids[MOST_OPTION_SITES];
} option_SITES;
typedef struct {
  bool given;
  size_t min, max;
} option_RANGE;

// Aligned, so that it shares its OS pages with nothing and can be write-protected.
struct __attribute__((aligned(LARGEST_OS_PAGE))) options {
#define DECLARE_OPTION(name, type, initial, values, help) option_##type name;
  OPTION_LIST(DECLARE_OPTION)
#undef DECLARE_OPTION
};

extern HIDDEN struct options options;

// Receives one sentence about a setting that was ignored.
typedef void option_complaint(const char *message);

void options_set_defaults(struct options *into);
// Applies settings separated by ':', ',', ';' or spaces; a value may be quoted with ' or ". Each is
// applied whole or not at all. Returns false if it complained.
bool options_parse(struct options *into, const char *settings, option_complaint *complain);
void options_describe(struct text *out);
// Puts the current directory before a relative path, so that it survives chdir. False if it cannot.
bool options_anchor_path(option_PATH path);
// Adds the file name that a path option stands for: %p is the process id, and %% is %.
void options_expand_path(struct text *out, const char *path);

// Fills `options` from `settings`, which may be NULL, anchors its paths and write-protects it.
void options_init(const char *settings);

static inline bool options_name_site(uint64_t id) {
  for (size_t i = 0; i < options.guard_site.count; i++)
    if (options.guard_site.ids[i] == id) return true;
  return false;
}

// Whether blocks carry stacks and go through the quarantine.
static inline bool debugging(void) { return SECURE && options.mode != MODE_SECURE; }

static inline bool keeps_sites(void) { return debugging() || (SECURE && options.profile_bytes); }
