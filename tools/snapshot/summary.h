// What a snapshot adds up to. The rows are also those of the tables: each starts with a key that
// tells it from its neighbours, and keeps its numbers in 64 bits.
#pragma once

#include "snapshot/printable.h"
#include "snapshot/source.h"

#define PRINTABLE_FIELD(record, field) PRINTABLE_SIZE(sizeof((struct record *)NULL)->field)

// A count that the source does not give, being of an older format for instance.
#define UNKNOWN UINT64_MAX

static inline uint64_t or_zero(uint64_t count) { return count == UNKNOWN ? 0 : count; }

// Innermost first. It lasts until the next sample.
struct stack {
  const uint64_t *frames;
  size_t stride; // words from one frame to the next
  size_t depth;
  bool is_rest;              // it stands for many stacks that start so
  struct resolver *resolver; // only carried here, for symbols/
};

struct usage {
  uint64_t live_blocks, live_bytes, allocations, frees;
  double share;                        // of all live bytes
  double allocation_rate, free_rate;   // set by measure_rates
  int64_t growth_blocks, growth_bytes; // set by measure_growth
};

// What only sites have. Each may be UNKNOWN.
struct profile {
  uint64_t peak_bytes; // held when the process was at its peak
  uint64_t allocated_bytes, temporary_blocks, guarded_blocks;
  uint64_t leaked_bytes; // known only after a leak check
};

struct totals {
  struct usage usage;
  uint64_t peak_live_bytes, committed_bytes, active_bytes, dirty_bytes, reserved_bytes;
  uint64_t resident_bytes, quarantined_bytes, metadata_bytes, purged_bytes;
  uint64_t unlisted_blocks, pages, segments, threads, errors;
  double fragmentation; // the part of the committed bytes that is neither live nor quarantined

  // Each may be UNKNOWN.
  struct profile profile;        // of all sites
  uint64_t sites, guarded_sites; // those that have allocated, and that have had a guarded block
  uint64_t guard_budget_bytes, guard_used_bytes;
  double guarded_share; // of the sites; NAN if unknown
};

struct class_row {
  uint64_t index;
  uint64_t block_size, pages, page_bytes, capacity;
  double occupancy;
  struct usage usage;
};

struct thread_row {
  uint64_t tid;
  char name[PRINTABLE_FIELD(region_thread, name)];
  uint64_t remote_frees, quarantined_bytes, segments;
  double remote_free_rate;
  struct usage usage; // live: in the segments that it owns
};

struct site_row {
  uint64_t key;
  uint64_t id;
  struct stack stack;
  struct usage usage;
  struct profile profile;
  bool is_estimate;
  uint64_t pinned_bytes, pinned_pages; // only from an inspection
};

struct error_row {
  uint64_t number, time_ns, tid, address, block_start, block_size;
  char kind[PRINTABLE_FIELD(region_error, kind)];
  char summary[PRINTABLE_FIELD(region_error, summary)];
  struct stack stacks[REGION_STACKS];
};

struct process_info {
  uint64_t pid;
  char command[PRINTABLE_FIELD(region_process, command)];
  char version[PRINTABLE_FIELD(region_process, version)];
  uint32_t mode, cause; // enum region_mode and enum region_cause, unless they are damaged
  enum source_state state;
  int signal; // that left the core; else 0
  const char *mode_name, *cause_name, *state_name;
  uint64_t started_ns, time_ns, uptime_ns;
  uint64_t peak_uptime_ns; // may be UNKNOWN
  uint64_t sample_bytes;   // if not 0, the figures of sites are estimates
};

// Empty when zeroed. Its stacks last until the source's next sample.
struct summary {
  struct process_info process;
  struct totals totals;
  struct class_row classes[REGION_CLASSES];
  ARRAY_OF(struct thread_row) threads; // by id
  ARRAY_OF(struct site_row) sites;     // by the index of the record
  ARRAY_OF(struct error_row) errors;   // the latest first
  bool has_sites;
  bool has_rest; // the smaller sites are summed up
  // What the figures leave out.
  bool is_full[SECTION_END];
  uint64_t unreadable_records;
  struct resolver *resolver;
  const struct replay *replay; // NULL unless it is a moment of a recording
  const struct core *core;     // NULL unless it is from one
};

// `resolver` may be NULL if no stack will be looked at.
void summarise(struct summary *summary, const struct source *source, struct resolver *resolver);
void summary_release(struct summary *summary);

// NULL if it is not listed.
struct thread_row *find_thread(const struct summary *summary, uint64_t tid);

// Rates and growth, from two summaries of the same run of a program.
// With no `then`, the rates are averages since the program started.
void measure_rates(struct summary *now, const struct summary *then, uint64_t elapsed_ns);
void measure_growth(struct summary *now, const struct summary *then);
void measure_usage_growth(struct usage *now, const struct usage *then);

static inline bool has_been_used(const struct usage *usage) {
  return usage->allocations > 0 || usage->growth_blocks != 0 || usage->growth_bytes != 0;
}

static inline double ratio_of(uint64_t part, uint64_t whole) {
  return whole == 0 ? 0 : (double)MIN(part, whole) / (double)whole;
}

static inline uint64_t excess(uint64_t a, uint64_t b) { return a > b ? a - b : 0; }
