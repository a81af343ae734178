#include "snapshot/sites.h"

#include <math.h>

// Far above stack_depth's range. It bounds the output that a small file can cause.
enum { MAX_STACK_DEPTH = 256 };

static const struct profile unknown_profile = {UNKNOWN, UNKNOWN, UNKNOWN, UNKNOWN, UNKNOWN};

static void add_count(uint64_t *sum, uint64_t part) {
  *sum = *sum == UNKNOWN || part == UNKNOWN ? UNKNOWN : *sum + part;
}

static void add_change(int64_t *sum, int64_t part) {
  *sum = (int64_t)((uint64_t)*sum + (uint64_t)part);
}

void add_usage(struct usage *sum, const struct usage *part) {
  add_count(&sum->live_blocks, part->live_blocks);
  sum->live_bytes += part->live_bytes;
  sum->allocations += part->allocations;
  sum->frees += part->frees;
  sum->share += part->share;
  sum->allocation_rate += part->allocation_rate;
  sum->free_rate += part->free_rate;
  add_change(&sum->growth_blocks, part->growth_blocks);
  add_change(&sum->growth_bytes, part->growth_bytes);
}

void add_profile(struct profile *sum, const struct profile *part) {
  add_count(&sum->peak_bytes, part->peak_bytes);
  add_count(&sum->allocated_bytes, part->allocated_bytes);
  add_count(&sum->temporary_blocks, part->temporary_blocks);
  add_count(&sum->guarded_blocks, part->guarded_blocks);
  add_count(&sum->leaked_bytes, part->leaked_bytes);
}

static uint64_t zero_if_known(uint64_t count) { return count == UNKNOWN ? UNKNOWN : 0; }

struct profile profile_of_nothing(const struct profile *model) {
  return (struct profile){zero_if_known(model->peak_bytes), zero_if_known(model->allocated_bytes),
                          zero_if_known(model->temporary_blocks),
                          zero_if_known(model->guarded_blocks), zero_if_known(model->leaked_bytes)};
}

static struct stack stack_of_site(const struct snapshot *snapshot, const struct region_site *site,
                                  struct resolver *resolver) {
  struct stack stack = {.resolver = resolver, .is_rest = site->id >= REGION_SITE_REST};
  if ((uint64_t)site->first_frame + site->depth > snapshot_count(snapshot, SECTION_FRAMES))
    return stack;
  stack.frames = snapshot_record(snapshot, SECTION_FRAMES, site->first_frame);
  stack.stride = snapshot->sections[SECTION_FRAMES].record_size / sizeof(uint64_t);
  stack.depth = MIN(site->depth, MAX_STACK_DEPTH);
  return stack;
}

// A site's record and its deltas have the same counters. These sums may wrap.
#define ADD_RECORD(row, record, epoch)                                                             \
  do {                                                                                             \
    (row)->usage.allocations += (record).allocations;                                              \
    (row)->usage.frees += (record).frees;                                                          \
    (row)->usage.live_bytes += (record).live_bytes;                                                \
    (row)->profile.allocated_bytes += (record).allocated_bytes;                                    \
    (row)->profile.temporary_blocks += (record).temporary_blocks;                                  \
    (row)->profile.guarded_blocks += (record).guarded_blocks;                                      \
    (row)->profile.peak_bytes +=                                                                   \
        (record).peak_epoch == (epoch) ? (record).peak_bytes : (record).live_bytes;                \
  } while (0)

static void add_records(struct summary *summary, const struct snapshot *snapshot) {
  const uint32_t epoch = (uint32_t)snapshot_process(snapshot).peak_epoch;
  struct site_row *rows = summary->sites.items;
  for (uint32_t i = 0; i < summary->sites.count; i++) {
    struct region_site record;
    snapshot_copy_record(snapshot, SECTION_SITES, i, &record, sizeof record);
    rows[i] = (struct site_row){.key = i,
                                .id = record.id,
                                .stack = stack_of_site(snapshot, &record, summary->resolver),
                                .profile = {.leaked_bytes = UNKNOWN},
                                .is_estimate = summary->process.sample_bytes > 0};
    ADD_RECORD(&rows[i], record, epoch);
  }
  for (uint32_t i = 0; i < snapshot_count(snapshot, SECTION_SITE_DELTAS); i++) {
    struct region_site_delta delta;
    snapshot_copy_record(snapshot, SECTION_SITE_DELTAS, i, &delta, sizeof delta);
    if (delta.site < summary->sites.count) ADD_RECORD(&rows[delta.site], delta, epoch);
  }
}

// In a busy program, a free may have been read without its allocation.
static void drop_negatives(struct site_row *row) {
  uint64_t *const sums[] = {&row->usage.live_bytes, &row->profile.peak_bytes,
                            &row->profile.allocated_bytes, &row->profile.temporary_blocks,
                            &row->profile.guarded_blocks};
  for (size_t i = 0; i < COUNT_OF(sums); i++)
    if (*sums[i] > INT64_MAX) *sums[i] = 0;
  row->usage.live_blocks = excess(row->usage.allocations, row->usage.frees);
  if (row->usage.live_blocks == 0) row->usage.live_bytes = 0;
}

static void add_up(struct summary *summary, bool has_profiles) {
  struct totals *totals = &summary->totals;
  totals->profile = has_profiles ? (struct profile){.leaked_bytes = UNKNOWN} : unknown_profile;
  totals->sites = totals->guarded_sites = 0;
  summary->has_rest = false;
  for (size_t i = 0; i < summary->sites.count; i++) {
    const struct site_row *row = &summary->sites.items[i];
    add_profile(&totals->profile, &row->profile);
    summary->has_rest |= row->stack.is_rest;
    totals->sites += row->usage.allocations > 0;
    totals->guarded_sites += row->usage.allocations > 0 && row->profile.guarded_blocks > 0;
  }
  if (!summary->has_sites || summary->has_rest) totals->sites = UNKNOWN;
  if (!has_profiles || summary->has_rest) totals->guarded_sites = UNKNOWN;
  totals->guarded_share =
      totals->guarded_sites == UNKNOWN ? NAN : ratio_of(totals->guarded_sites, totals->sites);
}

// The process's peak is sampled, and may be below that of its sites. Theirs is the better figure,
// unless it is an estimate or was read while it changed.
static void settle_peak(struct summary *summary) {
  const struct process_info *process = &summary->process;
  struct totals *totals = &summary->totals;
  bool has_ended = process->state == SOURCE_EXITED || process->state == SOURCE_REPLACED ||
                   process->cause != REGION_CAUSE_REQUEST;
  if (has_ended && process->sample_bytes == 0)
    totals->peak_live_bytes = MAX(totals->peak_live_bytes, or_zero(totals->profile.peak_bytes));
  if (process->cause == REGION_CAUSE_PEAK) totals->usage.live_bytes = totals->peak_live_bytes;
}

void read_sites(struct summary *summary, const struct snapshot *snapshot) {
  ARRAY_RESIZE(summary->sites, snapshot_count(snapshot, SECTION_SITES));
  summary->has_sites = summary->sites.count > 0;
  bool has_profiles = summary->has_sites &&
                      snapshot->sections[SECTION_SITES].record_size >= sizeof(struct region_site);
  add_records(summary, snapshot);
  for (size_t i = 0; i < summary->sites.count; i++) {
    struct site_row *row = &summary->sites.items[i];
    drop_negatives(row);
    if (!has_profiles) row->profile = unknown_profile;
    if (summary->process.cause == REGION_CAUSE_PEAK) {
      row->usage.live_bytes = or_zero(row->profile.peak_bytes);
      row->usage.live_blocks = UNKNOWN;
    }
  }
  add_up(summary, has_profiles);
  settle_peak(summary);
  for (struct site_row *row = summary->sites.items;
       row < summary->sites.items + summary->sites.count; row++)
    row->usage.share = ratio_of(row->usage.live_bytes, summary->totals.usage.live_bytes);
}
