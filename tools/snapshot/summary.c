#include "snapshot/summary.h"

#include "snapshot/core/core.h"
#include "snapshot/sites.h"

#define COPY_PRINTABLE(to, from) copy_printable(to, sizeof(to), from, sizeof(from))

static void describe_process(struct process_info *info, const struct source *source) {
  static const char *const modes[] = {"unchecked", "secure", "debug", "guard"};
  static const char *const causes[] = {"request", "error", "exit", "peak"};
  static const char *const states[] = {
      [SOURCE_FILE] = "saved",      [SOURCE_RECORDING] = "recorded", [SOURCE_RUNNING] = "running",
      [SOURCE_STOPPED] = "stopped", [SOURCE_REPLACED] = "replaced",  [SOURCE_EXITED] = "exited",
      [SOURCE_CORE] = "core"};
  const struct region_process *record = snapshot_record(&source->snapshot, SECTION_PROCESS, 0);
  info->pid = source->pid ? source->pid : record->pid;
  COPY_PRINTABLE(info->command, record->command);
  COPY_PRINTABLE(info->version, record->version);
  info->mode = record->mode;
  info->cause = record->cause;
  info->state = source->state;
  info->signal = source->core ? source->core->signal : 0;
  info->mode_name = info->mode < COUNT_OF(modes) ? modes[info->mode] : "unknown";
  info->cause_name = info->cause < COUNT_OF(causes) ? causes[info->cause] : "unknown";
  info->state_name = states[info->state];
  info->started_ns = record->started_ns;
  info->time_ns = record->saved_ns;
  info->uptime_ns = excess(record->saved_ns, record->started_ns);
  const struct region_process whole = snapshot_process(&source->snapshot);
  // A forked child may have inherited its peak.
  info->peak_uptime_ns = whole.peak_ns ? excess(whole.peak_ns, record->started_ns) : UNKNOWN;
  info->sample_bytes = whole.sample_bytes;
}

static void read_classes(struct summary *summary, const struct snapshot *snapshot) {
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
    summary->totals.unlisted_blocks += record->unlisted_blocks;
  }
}

DEFINE_ORDER(by_tid, struct thread_row, tid)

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
      *stack =
          (struct stack){.frames = record->frames[j], .stride = 1, .resolver = summary->resolver};
      while (stack->depth < REGION_ERROR_FRAMES && stack->frames[stack->depth]) stack->depth++;
    }
  }
  qsort(summary->errors.items, summary->errors.count, sizeof(struct error_row), latest_first);
}

void summarise(struct summary *summary, const struct source *source, struct resolver *resolver) {
  const struct snapshot *snapshot = &source->snapshot;
  summary->resolver = resolver;
  summary->replay = source->replay;
  summary->core = source->core;
  summary->totals = (struct totals){.pages = 0};
  describe_process(&summary->process, source);
  read_classes(summary, snapshot);
  read_threads(summary, snapshot);

  // The last entry takes the pages whose segment is not listed.
  size_t entries = (size_t)snapshot_count(snapshot, SECTION_SEGMENTS) + 1;
  struct usage *by_segment = must_have(calloc(entries, sizeof *by_segment));
  summary->unreadable_records = read_pages(summary, snapshot, by_segment);
  summary->unreadable_records += read_segments(summary, snapshot, by_segment);
  free(by_segment);

  const struct region_process process = snapshot_process(snapshot);
  add_up(summary, &process);
  // The library samples its peak, and may have missed what the recorder saw.
  const struct replay *replay = source->replay;
  if (replay && replay->moment >= replay->program->peak)
    summary->totals.peak_live_bytes =
        MAX(summary->totals.peak_live_bytes, program_peak_bytes(replay->program));
  bool has_budget = snapshot->sections[SECTION_PROCESS].record_size >= sizeof process;
  summary->totals.guard_budget_bytes = has_budget ? process.guard_budget_bytes : UNKNOWN;
  summary->totals.guard_used_bytes = has_budget ? process.guard_used_bytes : UNKNOWN;
  read_sites(summary, snapshot);
  read_errors(summary, snapshot);
  for (size_t type = 0; type < SECTION_END; type++)
    summary->is_full[type] = snapshot->sections[type].dropped > 0;
}

void summary_release(struct summary *summary) {
  free(summary->threads.items);
  free(summary->sites.items);
  free(summary->errors.items);
  *summary = (struct summary){.resolver = NULL};
}
