#include "stats/sites.h"

#include "base/libc.h"
#include "base/meta.h"
#include "base/options.h"
#include "stats/region.h"
#include "trace/modules.h"
#include "trace/stack_table.h"

_Static_assert((int)MODULE_SHIFT == (int)FRAME_MODULE_SHIFT, "frames are published as they are");

enum { STRIPES = 64 };

struct counts {
  uint64_t allocations, frees, live_bytes;
};

// The private truth behind a region_site with the same index.
struct site {
  stack_id stack;
  uint32_t first_frame;
  struct counts counts; // under the site's stripe
};

struct delta {
  uint32_t tag; // the stack + 1; 0 while unused
  uint32_t site;
  struct counts counts;
};

struct site_counters {
  struct delta deltas[REGION_DELTAS_PER_THREAD]; // by stack
  struct region_site_delta *shown;
  struct site_counters *next;
};

// For new sites, counters and modules. It comes before the stripes and the region's lock.
static struct lock lock;
static struct { CACHE_ALIGNED struct lock lock; } stripes[STRIPES];

static struct site *sites; // NULL if no sites are kept
static struct region_site *shown_sites;
static uint32_t site_count;
static uint32_t *site_by_stack; // the index + 1; 0 if it has none yet
static struct site_counters *all_counters;
// Stands for the counters of a thread that found no room. Its deltas stay unused.
static struct site_counters no_counters;

static uint32_t module_records;
static uint32_t published_changes;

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

static void publish_counts(uint32_t site) {
  store_relaxed(&shown_sites[site].allocations, sites[site].counts.allocations);
  store_relaxed(&shown_sites[site].frees, sites[site].counts.frees);
  store_relaxed(&shown_sites[site].live_bytes, sites[site].counts.live_bytes);
}

static void publish_stack(uint32_t site) {
  struct stack stack = stack_by_id(sites[site].stack);
  copy_bytes(region_record(SECTION_FRAMES, sites[site].first_frame), stack.frames,
             stack.depth * sizeof *stack.frames);
  shown_sites[site].id = stack.site_id;
  shown_sites[site].first_frame = sites[site].first_frame;
  // Release: a reader that finds the depth finds the frames.
  store_release(&shown_sites[site].depth, stack.depth);
}

static void publish_delta(const struct delta *delta, struct region_site_delta *shown) {
  store_relaxed(&shown->allocations, delta->counts.allocations);
  store_relaxed(&shown->frees, delta->counts.frees);
  store_relaxed(&shown->live_bytes, delta->counts.live_bytes);
  store_relaxed(&shown->site, delta->site);
}

void sites_init(void) {
  if (!debugging() || region_claim_run(SECTION_SITES, 1) == REGION_NO_RECORD) return;
  shown_sites = region_record(SECTION_SITES, 0);
  site_count = 1;
  site_by_stack = meta_map_table(stack_table_capacity() * sizeof *site_by_stack);
  if (site_by_stack) sites = meta_map_table(region_section(SECTION_SITES).capacity * sizeof *sites);
}

static void publish_everything(void) {
  publish_modules();
  if (!sites) return;
  for (uint32_t site = 0; site < site_count; site++) {
    if (site != 0) publish_stack(site);
    publish_counts(site);
  }
  for (struct site_counters *counters = all_counters; counters; counters = counters->next)
    for (size_t i = 0; i < REGION_DELTAS_PER_THREAD; i++)
      if (counters->deltas[i].tag) publish_delta(&counters->deltas[i], &counters->shown[i]);
}

void sites_across_fork(enum fork_stage stage) {
  if (stage == FORK_CHILD) publish_everything();
  lock_across_fork(&lock, stage);
  if (sites)
    for (size_t i = 0; i < STRIPES; i++) lock_across_fork(&stripes[i].lock, stage);
}

// Returns site 0 if there is no room.
static uint32_t add_site(stack_id stack) {
  uint32_t depth = stack_by_id(stack).depth;
  uint32_t first_frame = depth ? region_claim_run(SECTION_FRAMES, depth) : REGION_NO_RECORD;
  if (first_frame == REGION_NO_RECORD || region_claim_run(SECTION_SITES, 1) == REGION_NO_RECORD)
    return 0;
  if (modules_changed()) publish_modules();
  uint32_t site = site_count++;
  sites[site] = (struct site){.stack = stack, .first_frame = first_frame};
  publish_stack(site);
  return site;
}

static uint32_t site_of(stack_id stack) {
  if (stack >= stack_table_capacity()) return 0;
  // Acquire pairs with the release below.
  if (unlikely(load_acquire(&site_by_stack[stack]) == 0)) {
    lock_acquire(&lock);
    if (site_by_stack[stack] == 0) store_release(&site_by_stack[stack], add_site(stack) + 1);
    lock_release(&lock);
  }
  return site_by_stack[stack] - 1;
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
  lock_release(&lock);
  return counters;
}

// Empties the delta under the same lock, so that a forked child finds its counts exactly once.
static void settle(struct delta *delta) {
  struct lock *stripe = &stripes[delta->site % STRIPES].lock;
  struct counts *total = &sites[delta->site].counts;
  lock_acquire(stripe);
  total->allocations += delta->counts.allocations;
  total->frees += delta->counts.frees;
  total->live_bytes += delta->counts.live_bytes;
  delta->counts = (struct counts){0};
  publish_counts(delta->site);
  lock_release(stripe);
}

static NOINLINE void count_slowly(struct site_counters **place, stack_id stack, bool allocated,
                                  uint64_t bytes) {
  if (!sites) return;
  struct delta first = {
      .tag = stack + 1,
      .site = site_of(stack),
      .counts = {.allocations = allocated, .frees = !allocated, .live_bytes = bytes}};
  if (place && !*place) *place = new_counters();
  if (!place || !*place || *place == &no_counters) {
    settle(&first);
    return;
  }
  size_t at = stack % REGION_DELTAS_PER_THREAD;
  struct delta *delta = &(*place)->deltas[at];
  if (delta->tag) settle(delta);
  *delta = first;
  publish_delta(delta, &(*place)->shown[at]);
}

ALWAYS_INLINE void count(struct site_counters **place, stack_id stack, bool allocated,
                         uint64_t bytes) {
  struct site_counters *counters = place ? *place : NULL;
  size_t at = stack % REGION_DELTAS_PER_THREAD;
  if (unlikely(!counters || counters->deltas[at].tag != stack + 1)) {
    count_slowly(place, stack, allocated, bytes);
    return;
  }
  struct counts *counts = &counters->deltas[at].counts;
  struct region_site_delta *shown = &counters->shown[at];
  if (allocated)
    store_relaxed(&shown->allocations, ++counts->allocations);
  else
    store_relaxed(&shown->frees, ++counts->frees);
  store_relaxed(&shown->live_bytes, counts->live_bytes += bytes);
}

void sites_count_allocation(struct site_counters **counters, stack_id site, size_t size) {
  count(counters, site, true, size);
}

void sites_count_free(struct site_counters **counters, stack_id site, size_t size) {
  count(counters, site, false, -size);
  // A dlclose ends with frees.
  if (unlikely(modules_changed())) sites_publish_modules();
}
