#include "stats/sites.h"

#include "base/libc.h"
#include "base/options.h"
#include "base/os/os.h"
#include "base/side_stack.h"
#include "base/sparse_table.h"
#include "stats/region.h"
#include "trace/modules.h"

_Static_assert((int)MODULE_SHIFT == (int)FRAME_MODULE_SHIFT, "frames are published as they are");

// The peak is placed to within this share of it, or this many bytes per thread.
enum { STRIPES = 64, SHARE_OF_PEAK = 256, LEAST_GROWTH = 2048 };

// The private truth behind a region_site with the same index.
struct site {
  stack_id stack;
  uint32_t first_frame;
  uint64_t peak_key; // with `counts`, under the site's stripe
  struct site_counts counts;
};

uint64_t sites_peak_key;
static CACHE_ALIGNED int64_t live_bytes;
static int64_t peak_bytes;
static uint64_t peak_ns;

// For new sites, counters and modules. It comes before the stripes and the region's lock.
static struct lock lock;
static struct { CACHE_ALIGNED struct lock lock; } stripes[STRIPES];

static struct sparse_table sites;       // struct site
static struct region_site *shown_sites; // NULL if no sites are kept
static uint32_t site_count;
static struct sparse_table site_by_stack; // uint32_t: the index + 1; 0 if it has none yet
static struct site_counters *all_counters;
static int64_t counters_made;
// Stands for the counters of a thread that found no room. Its deltas stay unused.
static struct site_counters no_counters;

static uint32_t module_records;
static uint32_t published_changes;

static struct site *site_at(uint32_t index) {
  return sparse_find(&sites, index, sizeof(struct site));
}

static void publish_module(uint32_t number) {
  struct module module = module_by_number(number);
  struct region_module *shown = region_record(SECTION_MODULES, number - 1);
  region_begin_write(&shown->sequence);
  shown->unloaded = module.unloaded;
  shown->load_bias = module.load_bias;
  shown->start = module.start;
  shown->end = module.end;
  shown->build_id_size = (uint8_t)module.build_id_size;
  copy_bytes(shown->build_id, module.build_id, module.build_id_size);
  struct text path = text_in(shown->path, sizeof shown->path);
  text_add(&path, module.path);
  region_end_write(&shown->sequence);
}

static void publish_modules(void) {
  // Acquire pairs with the release of each change.
  store_relaxed(&published_changes, load_acquire(&module_changes));
  while (module_records < module_count() &&
         region_claim_run(SECTION_MODULES, 1) != REGION_NO_RECORD)
    module_records++;
  for (uint32_t number = 1; number <= module_records; number++) publish_module(number);
}

static bool modules_changed(void) {
  return load_relaxed(&published_changes) != load_relaxed(&module_changes);
}

void sites_publish_modules(void) {
  if (!modules_changed()) return;
  lock_acquire(&lock);
  publish_modules();
  lock_release(&lock);
}

#define PUBLISH_COUNT(name) store_relaxed(&shown->name, counts->name);

static void publish_counts(uint32_t site) {
  const struct site_counts *counts = &site_at(site)->counts;
  struct region_site *shown = &shown_sites[site];
  SITE_COUNTS(PUBLISH_COUNT)
  store_relaxed(&shown->peak_epoch, (uint32_t)(site_at(site)->peak_key >> 32));
}

static void publish_stack(uint32_t site) {
  struct stack stack = stack_by_id(site_at(site)->stack);
  copy_bytes(region_record(SECTION_FRAMES, site_at(site)->first_frame), stack.frames,
             stack.depth * sizeof *stack.frames);
  shown_sites[site].id = stack.site_id;
  shown_sites[site].first_frame = site_at(site)->first_frame;
  // Release: a reader that finds the depth finds the frames.
  store_release(&shown_sites[site].depth, stack.depth);
}

static stack_id stack_of_delta(const struct site_delta *delta) { return (uint32_t)delta->key - 1; }

static void publish_delta(const struct site_delta *delta, struct region_site_delta *shown) {
  const struct site_counts *counts = &delta->counts;
  SITE_COUNTS(PUBLISH_COUNT)
  store_relaxed(&shown->peak_epoch, (uint32_t)(delta->key >> 32));
  const uint32_t *entry = sparse_find(&site_by_stack, stack_of_delta(delta), sizeof *entry);
  store_relaxed(&shown->site, entry && *entry ? *entry - 1 : 0);
}

static void publish_peak(void) {
  store_relaxed(&region_process->peak_ns, load_relaxed(&peak_ns));
  store_relaxed(&region_process->peak_epoch, load_relaxed(&sites_peak_key) >> 32);
}

void sites_init(void) {
  if (!keeps_sites() || !sparse_make(&sites, 0, sizeof(struct site)) ||
      region_claim_run(SECTION_SITES, 1) == REGION_NO_RECORD)
    return;
  shown_sites = region_record(SECTION_SITES, 0);
  site_count = 1;
}

static void publish_everything(void) {
  publish_modules();
  if (!shown_sites) return;
  publish_peak();
  for (uint32_t site = 0; site < site_count; site++) {
    if (site != 0) publish_stack(site);
    publish_counts(site);
  }
  for (struct site_counters *counters = all_counters; counters; counters = counters->next)
    for (size_t i = 0; i < REGION_DELTAS_PER_THREAD; i++)
      if (counters->deltas[i].key) publish_delta(&counters->deltas[i], &counters->shown[i]);
}

void sites_across_fork(enum fork_stage stage) {
  if (stage == FORK_CHILD) publish_everything();
  lock_across_fork(&lock, stage);
  if (shown_sites)
    for (size_t i = 0; i < STRIPES; i++) lock_across_fork(&stripes[i].lock, stage);
}

// Returns site 0 if there is no room.
static uint32_t add_site(stack_id stack) {
  uint32_t depth = site_count < SPARSE_ITEMS && sparse_make(&sites, site_count, sizeof(struct site))
                       ? stack_by_id(stack).depth
                       : 0;
  uint32_t first_frame = depth ? region_claim_run(SECTION_FRAMES, depth) : REGION_NO_RECORD;
  if (first_frame == REGION_NO_RECORD || region_claim_run(SECTION_SITES, 1) == REGION_NO_RECORD)
    return 0;
  if (modules_changed()) publish_modules();
  uint32_t site = site_count++;
  *site_at(site) = (struct site){.stack = stack, .first_frame = first_frame};
  publish_stack(site);
  return site;
}

static uint32_t site_of(stack_id stack) {
  uint32_t *entry = sparse_make(&site_by_stack, stack, sizeof *entry);
  if (!entry) return 0;
  // Acquire pairs with the release below.
  if (unlikely(load_acquire(entry) == 0)) {
    lock_acquire(&lock);
    if (*entry == 0) store_release(entry, add_site(stack) + 1);
    lock_release(&lock);
  }
  return *entry - 1;
}

static struct site_counters *new_counters(void) {
  struct site_counters *counters = meta_allocate(sizeof *counters);
  if (!counters) return NULL;
  uint32_t first = region_claim_run(SECTION_SITE_DELTAS, REGION_DELTAS_PER_THREAD);
  if (first == REGION_NO_RECORD) {
    meta_free(counters);
    return &no_counters;
  }
  counters->shown = region_record(SECTION_SITE_DELTAS, first);
  lock_acquire(&lock);
  counters->next = all_counters;
  all_counters = counters;
  add_relaxed(&counters_made, 1);
  lock_release(&lock);
  return counters;
}

// Until a record first changes after a peak, its live bytes are those of the peak.
static void note_peak(struct site_counts *counts, uint64_t *key, uint64_t peak_key) {
  if (*key >> 32 != peak_key >> 32) counts->peak_bytes = counts->live_bytes;
  *key = peak_key | (uint32_t)*key;
}

// Empties the delta under the same lock, so that a forked child finds its counts exactly once.
static void settle(struct site_delta *delta) {
  uint32_t index = site_of(stack_of_delta(delta));
  struct lock *stripe = &stripes[index % STRIPES].lock;
  struct site *site = site_at(index);
  lock_acquire(stripe);
  uint64_t peak_key = load_relaxed(&sites_peak_key);
  note_peak(&site->counts, &site->peak_key, peak_key);
  note_peak(&delta->counts, &delta->key, peak_key);
#define ADD_COUNT(name) site->counts.name += delta->counts.name;
  SITE_COUNTS(ADD_COUNT)
#undef ADD_COUNT
  delta->counts = (struct site_counts){0};
  publish_counts(index);
  lock_release(stripe);
}

static void add_growth(int64_t bytes) {
  int64_t live = add_relaxed(&live_bytes, bytes), peak = load_relaxed(&peak_bytes);
  if (live <= peak || !compare_and_swap(&peak_bytes, &peak, live)) return;
  add_relaxed(&sites_peak_key, UINT64_C(1) << 32);
  store_relaxed(&peak_ns, os_wall_nanoseconds());
  publish_peak();
}

NOINLINE void sites_add_growth(struct site_counters *counters) {
  add_growth(counters->growth);
  counters->growth = 0;
  counters->most_growth =
      LEAST_GROWTH + load_relaxed(&peak_bytes) / SHARE_OF_PEAK / load_relaxed(&counters_made);
}

NOINLINE void sites_count_slowly(struct site_counters **place, stack_id site,
                                 enum site_change change, struct site_amount amount) {
  NEEDS_STACK(sites_count_slowly, place, site, change, amount.blocks, amount.bytes);
  if (!shown_sites) return;
  if (place && !*place) *place = new_counters();
  struct site_counters *counters = place && *place != &no_counters ? *place : NULL;
  uint64_t peak_key = load_relaxed(&sites_peak_key);
  int64_t growth = change == SITE_ALLOCATES ? (int64_t)amount.bytes : -(int64_t)amount.bytes;
  if (!counters) {
    struct site_delta alone = {.key = peak_key + site + 1};
    site_delta_add(&alone.counts, &(struct region_site_delta){0}, change, amount);
    settle(&alone);
    add_growth(growth);
    return;
  }

  struct site_delta *delta = &counters->deltas[site % REGION_DELTAS_PER_THREAD];
  struct region_site_delta *shown = &counters->shown[site % REGION_DELTAS_PER_THREAD];
  if (stack_of_delta(delta) != site) {
    if (delta->key) settle(delta);
    site_of(site);
    delta->key = peak_key + site + 1;
  }
  note_peak(&delta->counts, &delta->key, peak_key);
  publish_delta(delta, shown);
  site_delta_add(&delta->counts, shown, change, amount);
  counters->growth += growth;
  if (counters->growth > counters->most_growth || counters->growth < -counters->most_growth)
    sites_add_growth(counters);
}

bool sites_make_current(struct site_counters **counters, stack_id one, stack_id other) {
  sites_count_slowly(counters, one, SITE_ALLOCATES, (struct site_amount){0});
  if (other != one) sites_count_slowly(counters, other, SITE_ALLOCATES, (struct site_amount){0});
  return site_delta_is_current(*counters, one) && site_delta_is_current(*counters, other);
}
