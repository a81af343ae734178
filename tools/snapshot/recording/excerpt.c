#include "snapshot/recording/excerpt.h"

#include "snapshot/leaders.h"

#include <string.h>

enum { MOST_WHOLE_SITES = 256, LEADERS_BY_LIVE = 160, LEADERS_BY_OTHERS = 24 };

// The records of one section, `stride` bytes apart.
struct part {
  struct region_section section;
  const void *records;
  size_t stride;
};

static struct part part_of(const struct snapshot *snapshot, enum region_section_type type) {
  struct region_section section = snapshot->sections[type];
  return (struct part){section, snapshot_record(snapshot, type, 0), section.record_size};
}

// Records as this tool declares them, but no longer than `model`'s, so that unknown stays unknown.
static struct part own_part(struct part model, const void *records, size_t count, size_t size) {
  model.section.count = (uint32_t)count;
  model.section.record_size = (uint32_t)MIN(model.section.record_size, size);
  return (struct part){model.section, records, size};
}

static void assemble(struct snapshot *snapshot, const struct region_header *model,
                     const struct part parts[SECTION_END]) {
  struct region_header header = *model;
  header.section_count = 0;
  memset(header.sections, 0, sizeof header.sections);
  for (size_t type = SECTION_PROCESS; type < SECTION_END; type++)
    if (parts[type].section.type == type)
      header.sections[header.section_count++] = parts[type].section;
  snapshot_start(snapshot, &header);
  for (enum region_section_type type = SECTION_PROCESS; type < SECTION_END; type++)
    for (size_t i = 0; i < snapshot_count(snapshot, type); i++)
      memcpy(snapshot_record(snapshot, type, i),
             (const char *)parts[type].records + i * parts[type].stride,
             parts[type].section.record_size);
}

static struct region_site record_of(const struct site_row *site, uint64_t epoch) {
  return (struct region_site){.id = site->id,
                              .depth = (uint32_t)site->stack.depth,
                              .allocations = site->usage.allocations,
                              .frees = site->usage.allocations - site->usage.live_blocks,
                              .live_bytes = site->usage.live_bytes,
                              .allocated_bytes = site->profile.allocated_bytes,
                              .temporary_blocks = site->profile.temporary_blocks,
                              .peak_bytes = site->profile.peak_bytes,
                              .guarded_blocks = site->profile.guarded_blocks,
                              .peak_epoch = (uint32_t)epoch};
}

bool make_excerpt(struct snapshot *excerpt, const struct snapshot *whole,
                  const struct summary *summary) {
  const uint64_t epoch = snapshot_process(whole).peak_epoch;
  bool has_rest = summary->sites.count > MOST_WHOLE_SITES;
  struct leaders leaders = {.rows = {.count = 0}};
  if (has_rest) find_leaders(&leaders, summary, LEADERS_BY_LIVE, LEADERS_BY_OTHERS);
  ARRAY_OF(struct region_site) sites = {.count = 0};
  ARRAY_OF(uint64_t) frames = {.count = 0};
  for (size_t i = 0; i < (has_rest ? leaders.rows.count : summary->sites.count); i++) {
    const struct site_row *site = has_rest ? &leaders.rows.items[i] : &summary->sites.items[i];
    struct region_site *record = ARRAY_APPEND(sites);
    *record = record_of(site, epoch);
    record->first_frame = (uint32_t)frames.count;
    for (size_t j = 0; j < site->stack.depth; j++)
      *ARRAY_APPEND(frames) = site->stack.frames[j * site->stack.stride];
  }

  struct part parts[SECTION_END];
  for (enum region_section_type type = 0; type < SECTION_END; type++)
    parts[type] = part_of(whole, type);
  parts[SECTION_SITES] =
      own_part(parts[SECTION_SITES], sites.items, sites.count, sizeof *sites.items);
  parts[SECTION_FRAMES] =
      own_part(parts[SECTION_FRAMES], frames.items, frames.count, sizeof *frames.items);
  parts[SECTION_SITE_DELTAS].section.count = 0;
  assemble(excerpt, whole->header, parts);
  free(leaders.rows.items);
  free(sites.items);
  free(frames.items);
  return has_rest;
}

void rebuild_peak(struct snapshot *peak, const struct snapshot *nearest,
                  const struct snapshot *last) {
  const struct region_process later = snapshot_process(last);
  struct region_process process = snapshot_process(nearest);
  process.cause = REGION_CAUSE_PEAK;
  process.saved_ns = process.peak_ns = later.peak_ns;
  process.peak_epoch = later.peak_epoch;
  process.peak_live_bytes = later.peak_live_bytes;
  process.sample_bytes = later.sample_bytes;

  struct part parts[SECTION_END];
  for (enum region_section_type type = 0; type < SECTION_END; type++) {
    bool of_sites = type == SECTION_SITES || type == SECTION_SITE_DELTAS ||
                    type == SECTION_FRAMES || type == SECTION_MODULES;
    parts[type] = part_of(of_sites ? last : nearest, type);
  }
  parts[SECTION_PROCESS] = own_part(part_of(last, SECTION_PROCESS), &process, 1, sizeof process);
  assemble(peak, last->header, parts);
}
