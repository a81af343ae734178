// mimalloc's statistics as its mi_stats_t, and as JSON. What Heapward does not count stays 0.
#include "compat/mimalloc/figures.h"

struct count {
  int64_t total, peak, current;
};

// How mi_stats_t begins, in its versions 4 and 5.
struct mi_stats {
  size_t size, version;
  struct count pages, reserved, committed;
  int64_t reset, purged;
  struct count page_committed, pages_abandoned, threads, malloc_normal, malloc_huge,
      malloc_requested;
  int64_t mmap_calls, commit_calls, reset_calls, purge_calls, arena_count;
  int64_t malloc_normal_count, malloc_huge_count;
};

// The same in versions 1 and 2.
struct mi_first_stats {
  int version;
  struct count pages, reserved, committed, reset, purged;
  struct count page_committed, pages_abandoned, threads, malloc_normal, malloc_huge,
      malloc_requested;
  int64_t mmap_calls, commit_calls, reset_calls, purge_calls, arena_count;
  int64_t malloc_normal_count, malloc_huge_count;
};

enum { OLDEST_VERSION = 4, NEWEST_VERSION = 5, LARGEST_STATS = 65536, JSON_BYTES = 2048 };

static struct count count_of(size_t current, size_t peak) {
  return (struct count){(int64_t)max_size(current, peak), (int64_t)max_size(current, peak),
                        (int64_t)current};
}

static struct mi_stats stats_of(struct statistics now) {
  return (struct mi_stats){.size = sizeof(struct mi_stats),
                           .version = NEWEST_VERSION,
                           .reserved = count_of(now.reserved_bytes, 0),
                           .committed =
                               count_of(now.active_bytes + now.dirty_bytes + now.metadata_bytes, 0),
                           .purged = (int64_t)now.purged_bytes,
                           .page_committed = count_of(now.active_bytes, 0),
                           .malloc_normal = count_of(now.live_bytes - now.huge_bytes, 0),
                           .malloc_huge = count_of(now.huge_bytes, 0),
                           .malloc_requested = count_of(now.live_bytes, now.peak_live_bytes),
                           .malloc_normal_count = (int64_t)now.allocations};
}

static bool is_known(const struct mi_stats *stats) {
  return stats && stats->size >= sizeof *stats && stats->size <= LARGEST_STATS &&
         stats->version >= OLDEST_VERSION && stats->version <= NEWEST_VERSION;
}

static bool deliver(struct mi_stats *stats, struct statistics now) {
  if (!is_known(stats)) return false;
  struct mi_stats ours = stats_of(now);
  ours.size = stats->size;
  ours.version = stats->version;
  fill_bytes((uintptr_t)stats, 0, ours.size);
  *stats = ours;
  return true;
}

static void deliver_first(size_t size, void *stats, struct mi_stats now) {
  enum { FIRST_WITH_VERSION_2 = 310 };
  struct mi_first_stats ours = {.version = mi_library()->version >= FIRST_WITH_VERSION_2 ? 2 : 1,
                                .reserved = now.reserved,
                                .committed = now.committed,
                                .purged = count_of((size_t)now.purged, 0),
                                .page_committed = now.page_committed,
                                .malloc_normal = now.malloc_normal,
                                .malloc_huge = now.malloc_huge,
                                .malloc_requested = now.malloc_requested,
                                .malloc_normal_count = now.malloc_normal_count};
  fill_bytes((uintptr_t)stats, 0, size);
  copy_bytes(stats, &ours, min_size(size, sizeof ours));
}

// It used to take a size and then the structure, and now takes the structure alone.
EXPORT bool mi_stats_get(uintptr_t first, void *second) {
  struct statistics now = mi_figures_of_subprocess(mi_main_heap());
  if (first > LARGEST_STATS) return deliver((struct mi_stats *)first, now);
  if (first && second) deliver_first(first, second, stats_of(now));
  return false;
}

EXPORT bool mi_heap_stats_get(struct hw_heap *handle, struct mi_stats *stats) {
  return deliver(stats, mi_figures_of_heap(handle, __func__));
}

EXPORT bool mi_subproc_stats_get(struct hw_heap *subprocess, struct mi_stats *stats) {
  return deliver(stats, mi_figures_of_subprocess(subprocess));
}

// Without what its heaps count, which is the blocks.
EXPORT bool mi_subproc_stats_get_exclusive(struct hw_heap *subprocess, struct mi_stats *stats) {
  struct statistics now = mi_figures_of_subprocess(subprocess);
  now.live_bytes = now.peak_live_bytes = now.huge_bytes = now.allocations = 0;
  return deliver(stats, now);
}

static void add_count(struct text *json, const char *name, struct count count) {
  text_format(json, "  \"%s\": { \"total\": %ld, \"peak\": %ld, \"current\": %ld },\n", name,
              count.total, count.peak, count.current);
}

// With no buffer, the result is a block. NULL if it does not fit.
static char *as_json(const struct mi_stats *stats, size_t size, char *buffer) {
  struct statistics whole = mi_figures_of_subprocess(NULL);
  struct process_facts facts = mi_facts_from(&whole);
  char bytes[JSON_BYTES];
  struct text json = text_in(bytes, sizeof bytes);
  text_format(&json,
              "{\n  \"stat_version\": %zu,\n  \"mimalloc_version\": %d,\n  \"process\": { "
              "\"elapsed_msecs\": %zu, \"user_msecs\": %zu, \"system_msecs\": %zu, "
              "\"page_faults\": %zu, \"rss_current\": %zu, \"rss_peak\": %zu, "
              "\"commit_current\": %zu, \"commit_peak\": %zu },\n",
              stats->version, mi_library()->version, facts.elapsed, facts.user, facts.system,
              facts.faults, facts.resident, facts.peak_resident, facts.committed,
              facts.peak_committed);
  add_count(&json, "reserved", stats->reserved);
  add_count(&json, "committed", stats->committed);
  add_count(&json, "page_committed", stats->page_committed);
  add_count(&json, "malloc_normal", stats->malloc_normal);
  add_count(&json, "malloc_huge", stats->malloc_huge);
  add_count(&json, "malloc_requested", stats->malloc_requested);
  text_format(&json, "  \"purged\": %ld,\n  \"malloc_normal_count\": %ld\n}\n", stats->purged,
              stats->malloc_normal_count);
  if (!buffer || size == 0) buffer = mi_allocate(NULL, size = json.length + 1);
  if (!buffer || size <= json.length) return NULL;
  copy_bytes(buffer, json.bytes, json.length + 1);
  return buffer;
}

static char *json_of(struct statistics now, size_t size, char *buffer) {
  struct mi_stats stats = stats_of(now);
  return as_json(&stats, size, buffer);
}

EXPORT char *mi_stats_as_json(const struct mi_stats *stats, size_t size, char *buffer) {
  return is_known(stats) ? as_json(stats, size, buffer) : NULL;
}

EXPORT char *mi_stats_get_json(size_t size, char *buffer) {
  return json_of(mi_figures_of_subprocess(mi_main_heap()), size, buffer);
}

EXPORT char *mi_heap_stats_get_json(struct hw_heap *handle, size_t size, char *buffer) {
  return json_of(mi_figures_of_heap(handle, __func__), size, buffer);
}

EXPORT char *mi_subproc_stats_get_json(struct hw_heap *subprocess, size_t size, char *buffer) {
  return json_of(mi_figures_of_subprocess(subprocess), size, buffer);
}

// mimalloc's bins: a word apart up to eight, and then four to each doubling.
EXPORT size_t mi_stats_get_bin_size(size_t bin) {
  enum { WORD = 8, LINEAR_BINS = 8, PER_DOUBLING = 4, LAST_BIN = 73 };
  if (bin <= LINEAR_BINS) return WORD * max_size(bin, 1);
  if (bin > LAST_BIN) return 0;
  size_t step = bin - LINEAR_BINS, base = (size_t)WORD * LINEAR_BINS << step / PER_DOUBLING;
  return base + base / PER_DOUBLING * (step % PER_DOUBLING);
}
