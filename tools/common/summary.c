#include "common/summary.h"

#include "common/units.h"

#include <string.h>

// Far above stack_depth's range. It bounds the output that a small file can cause.
enum { MAX_STACK_DEPTH = 256 };

#define COPY_PRINTABLE(to, from) copy_printable(to, sizeof(to), from, sizeof(from))

static void describe_process(struct process_facts *facts, const struct source *source) {
  static const char *const modes[] = {"unchecked", "secure", "debug", "guard"};
  static const char *const causes[] = {"request", "error", "exit"};
  const struct region_process *record = snapshot_record(&source->snapshot, SECTION_PROCESS, 0);
  facts->pid = source->pid ? source->pid : record->pid;
  COPY_PRINTABLE(facts->command, record->command);
  COPY_PRINTABLE(facts->version, record->version);
  snprintf(facts->mode, sizeof facts->mode, "%s",
           record->mode < COUNT_OF(modes) ? modes[record->mode] : "unknown");
  snprintf(facts->cause, sizeof facts->cause, "%s",
           record->cause < COUNT_OF(causes) ? causes[record->cause] : "unknown");
  snprintf(facts->state, sizeof facts->state, "%s", source_state_name(source->state));
  facts->started_ns = record->started_ns;
  facts->time_ns = record->saved_ns;
  facts->uptime_ns = excess(record->saved_ns, record->started_ns);
}

static void read_classes(struct summary *summary, const struct snapshot *snapshot) {
  static const char *const names[] = {"large", "huge", "guarded"};
  static const struct region_class absent = {.block_size = 0};
  for (uint32_t i = 0; i < REGION_CLASSES; i++) {
    const struct region_class *record = snapshot_record(snapshot, SECTION_CLASSES, i);
    if (!record) record = &absent;
    struct class_row *row = &summary->classes[i];
    *row = (struct class_row){.index = i,
                              .block_size = record->block_size,
                              .usage = {.allocations = record->allocations,
                                        .live_blocks = record->unlisted_blocks,
                                        .live_bytes = record->unlisted_bytes}};
    snprintf(row->name, sizeof row->name, "%.23s",
             i >= REGION_CLASS_LARGE ? names[i - REGION_CLASS_LARGE]
                                     : format_bytes(record->block_size).text);
    summary->totals.unlisted_blocks += record->unlisted_blocks;
  }
}

static int by_tid(const void *left, const void *right) {
  const struct thread_row *a = left;
  const struct thread_row *b = right;
  return COMPARE(a->tid, b->tid);
}

struct thread_row *find_thread(const struct summary *summary, uint64_t tid) {
  struct thread_row key = {.tid = tid};
  if (summary->threads.count == 0) return NULL;
  return bsearch(&key, summary->threads.items, summary->threads.count, sizeof key, by_tid);
}

static void read_threads(struct summary *summary, const struct snapshot *snapshot) {
  ARRAY_RESIZE(summary->threads, 0);
  for (uint32_t i = 0; i < snapshot_count(snapshot, SECTION_THREADS); i++) {
    const struct region_thread *record = snapshot_record(snapshot, SECTION_THREADS, i);
    if (record->tid == 0) continue;
    struct thread_row *row = ARRAY_APPEND(summary->threads);
    *row = (struct thread_row){.tid = record->tid};
    COPY_PRINTABLE(row->name, record->name);
    row->remote_frees = record->remote_frees;
    row->quarantined_bytes = record->quarantined_bytes;
    for (size_t j = 0; j < REGION_CLASSES; j++) {
      row->usage.allocations += record->allocations[j];
      summary->classes[j].usage.allocations += record->allocations[j];
    }
    summary->totals.quarantined_bytes += record->quarantined_bytes;
  }
  summary->totals.threads = summary->threads.count;
  qsort(summary->threads.items, summary->threads.count, sizeof(struct thread_row), by_tid);
}

// Adds each page to its class and to its segment's entry. Returns how many were unreadable.
static uint64_t read_pages(struct summary *summary, const struct snapshot *snapshot,
                           struct usage *by_segment) {
  uint64_t unreadable = 0;
  for (uint32_t i = 0; i < snapshot_count(snapshot, SECTION_PAGES); i++) {
    struct page page;
    enum record_state state = snapshot_page(snapshot, i, &page);
    unreadable += state == RECORD_UNREADABLE;
    if (state != RECORD_GOOD) continue;
    struct class_row *row = &summary->classes[page.size_class];
    row->pages++;
    row->page_bytes += page.size;
    row->capacity += page.capacity;
    struct usage *usages[] = {
        &row->usage, &by_segment[MIN(page.segment, snapshot_count(snapshot, SECTION_SEGMENTS))]};
    for (size_t j = 0; j < COUNT_OF(usages); j++) {
      usages[j]->live_blocks += page.used;
      usages[j]->live_bytes += page.live_bytes;
      usages[j]->allocations += page.recent_allocations;
    }
  }
  return unreadable;
}

// Adds each owned segment to its thread. Returns how many were unreadable.
static uint64_t read_segments(struct summary *summary, const struct snapshot *snapshot,
                              const struct usage *by_segment) {
  uint64_t unreadable = 0;
  for (uint32_t i = 0; i < snapshot_count(snapshot, SECTION_SEGMENTS); i++) {
    enum record_state state = snapshot_segment_state(snapshot, i);
    unreadable += state == RECORD_UNREADABLE;
    if (state != RECORD_GOOD) continue;
    summary->totals.segments++;
    const struct region_segment *record = snapshot_record(snapshot, SECTION_SEGMENTS, i);
    struct thread_row *owner = find_thread(summary, record->tid);
    if (!owner || record->state == REGION_SEGMENT_ABANDONED) continue;
    owner->segments++;
    owner->usage.live_blocks += by_segment[i].live_blocks;
    owner->usage.live_bytes += by_segment[i].live_bytes;
    owner->usage.allocations += by_segment[i].allocations;
  }
  return unreadable;
}

static void add_up(struct summary *summary, const struct region_process *process) {
  struct totals *totals = &summary->totals;
  for (struct class_row *row = summary->classes; row < summary->classes + REGION_CLASSES; row++) {
    row->usage.allocations = MAX(row->usage.allocations, row->usage.live_blocks);
    row->usage.frees = row->usage.allocations - row->usage.live_blocks;
    row->occupancy = ratio_of(row->usage.live_blocks, row->capacity);
    totals->usage.live_blocks += row->usage.live_blocks;
    totals->usage.live_bytes += row->usage.live_bytes;
    totals->usage.allocations += row->usage.allocations;
    totals->usage.frees += row->usage.frees;
    totals->pages += row->pages;
  }
  uint64_t live = totals->usage.live_bytes;
  for (size_t i = 0; i < REGION_CLASSES; i++)
    summary->classes[i].usage.share = ratio_of(summary->classes[i].usage.live_bytes, live);
  for (size_t i = 0; i < summary->threads.count; i++)
    summary->threads.items[i].usage.share =
        ratio_of(summary->threads.items[i].usage.live_bytes, live);

  totals->peak_live_bytes = MAX(process->peak_live_bytes, live);
  totals->active_bytes = process->active_bytes;
  totals->dirty_bytes = process->dirty_bytes;
  totals->committed_bytes = process->active_bytes + process->dirty_bytes;
  totals->reserved_bytes = process->reserved_bytes;
  totals->resident_bytes = process->resident_bytes;
  totals->metadata_bytes = process->metadata_bytes;
  totals->purged_bytes = process->purged_bytes;
  totals->errors = process->errors;
  totals->quarantined_bytes += process->quarantined_bytes;
  totals->fragmentation = ratio_of(
      excess(totals->committed_bytes, live + totals->quarantined_bytes), totals->committed_bytes);
}

static struct stack stack_of_site(const struct snapshot *snapshot, const struct region_site *site,
                                  struct namer *namer) {
  struct stack stack = {.namer = namer};
  if ((uint64_t)site->first_frame + site->depth > snapshot_count(snapshot, SECTION_FRAMES))
    return stack;
  stack.frames = snapshot_record(snapshot, SECTION_FRAMES, site->first_frame);
  stack.stride = snapshot->sections[SECTION_FRAMES].record_size / sizeof(uint64_t);
  stack.depth = MIN(site->depth, MAX_STACK_DEPTH);
  return stack;
}

static void read_sites(struct summary *summary, const struct snapshot *snapshot) {
  ARRAY_RESIZE(summary->sites, snapshot_count(snapshot, SECTION_SITES));
  summary->has_sites = summary->sites.count > 0;
  struct site_row *rows = summary->sites.items;
  for (uint32_t i = 0; i < summary->sites.count; i++) {
    const struct region_site *record = snapshot_record(snapshot, SECTION_SITES, i);
    rows[i] = (struct site_row){.key = i,
                                .id = record->id,
                                .stack = stack_of_site(snapshot, record, summary->namer),
                                .usage = {.allocations = record->allocations,
                                          .frees = record->frees,
                                          .live_bytes = record->live_bytes}};
  }
  for (uint32_t i = 0; i < snapshot_count(snapshot, SECTION_SITE_DELTAS); i++) {
    const struct region_site_delta *delta = snapshot_record(snapshot, SECTION_SITE_DELTAS, i);
    if (delta->site >= summary->sites.count) continue;
    rows[delta->site].usage.allocations += delta->allocations;
    rows[delta->site].usage.frees += delta->frees;
    rows[delta->site].usage.live_bytes += delta->live_bytes;
  }
  for (size_t i = 0; i < summary->sites.count; i++) {
    // In a busy program, a free may have been read without its allocation.
    struct usage *usage = &rows[i].usage;
    usage->live_blocks = excess(usage->allocations, usage->frees);
    if (usage->live_bytes > INT64_MAX || usage->live_blocks == 0) usage->live_bytes = 0;
    usage->share = ratio_of(usage->live_bytes, summary->totals.usage.live_bytes);
  }
}

static int latest_first(const void *left, const void *right) {
  const struct error_row *a = left;
  const struct error_row *b = right;
  return COMPARE(b->number, a->number);
}

static void read_errors(struct summary *summary, const struct snapshot *snapshot) {
  ARRAY_RESIZE(summary->errors, 0);
  for (uint32_t i = 0; i < snapshot_count(snapshot, SECTION_ERRORS); i++) {
    const struct region_error *record = snapshot_record(snapshot, SECTION_ERRORS, i);
    if (record->number == 0 || record->sequence % 2 != 0) continue;
    struct error_row *row = ARRAY_APPEND(summary->errors);
    *row = (struct error_row){.number = record->number,
                              .time_ns = record->time_ns,
                              .tid = record->tid,
                              .address = record->address,
                              .block_start = record->block_start,
                              .block_size = record->block_size};
    COPY_PRINTABLE(row->kind, record->kind);
    COPY_PRINTABLE(row->summary, record->summary);
    for (size_t j = 0; j < REGION_STACKS; j++) {
      struct stack *stack = &row->stacks[j];
      *stack = (struct stack){.frames = record->frames[j], .stride = 1, .namer = summary->namer};
      while (stack->depth < REGION_ERROR_FRAMES && stack->frames[stack->depth]) stack->depth++;
    }
  }
  qsort(summary->errors.items, summary->errors.count, sizeof(struct error_row), latest_first);
}

static void note_gaps(struct summary *summary, const struct snapshot *snapshot,
                      uint64_t unreadable) {
  static const struct {
    const char *table, *loss;
  } gaps[SECTION_END] = {
      [SECTION_THREADS] = {"thread", "some threads are not listed"},
      [SECTION_SEGMENTS] = {"segment", "some pages show no segment"},
      [SECTION_PAGES] = {"page", "the map lacks some pages"},
      [SECTION_SITES] = {"site", "new sites show no stack"},
      [SECTION_FRAMES] = {"frame", "new sites show no stack"},
      [SECTION_MODULES] = {"module", "some frames have no names"},
  };
  summary->notes.count = 0;
  for (size_t type = 0; type < SECTION_END; type++)
    if (gaps[type].table && snapshot->sections[type].dropped > 0)
      fail(ARRAY_APPEND(summary->notes), "%s table full: %s (totals are right); raise stats_size",
           gaps[type].table, gaps[type].loss);
  if (unreadable > 0)
    fail(ARRAY_APPEND(summary->notes), "%s %s left out: being rewritten, or damaged",
         format_count(unreadable).text, unreadable == 1 ? "record is" : "records are");
}

void summarise(struct summary *summary, const struct source *source, struct namer *namer) {
  const struct snapshot *snapshot = &source->snapshot;
  summary->namer = namer;
  summary->totals = (struct totals){.pages = 0};
  describe_process(&summary->process, source);
  read_classes(summary, snapshot);
  read_threads(summary, snapshot);

  // The last entry takes the pages whose segment is not listed.
  size_t entries = (size_t)snapshot_count(snapshot, SECTION_SEGMENTS) + 1;
  struct usage *by_segment = must_have(calloc(entries, sizeof *by_segment));
  uint64_t unreadable = read_pages(summary, snapshot, by_segment);
  unreadable += read_segments(summary, snapshot, by_segment);
  free(by_segment);

  add_up(summary, snapshot_record(snapshot, SECTION_PROCESS, 0));
  read_sites(summary, snapshot);
  read_errors(summary, snapshot);
  note_gaps(summary, snapshot, unreadable);
}

void summary_release(struct summary *summary) {
  free(summary->threads.items);
  free(summary->sites.items);
  free(summary->errors.items);
  free(summary->notes.items);
  *summary = (struct summary){.namer = NULL};
}

const char *summary_note(const struct summary *summary, size_t index) {
  if (index < summary->notes.count) return summary->notes.items[index].text;
  return summary->namer ? namer_warning(summary->namer, index - summary->notes.count) : NULL;
}

void explain_missing_sites(const struct summary *summary, struct failure *failure) {
  const char *mode = summary->process.mode;
  if (strcmp(mode, "unchecked") == 0)
    fail(failure, "sites need debug mode, which a library built with --disable-secure lacks");
  else if (strcmp(mode, "secure") == 0)
    fail(failure, "sites need debug mode, not secure; rerun with HEAPWARD_OPTIONS=mode=debug");
  else
    fail(failure, "the program found no memory for its table of sites; raise its ulimit -v");
}
