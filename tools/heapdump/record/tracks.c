#include "heapdump/record/tracks.h"

#include "snapshot/clock.h"
#include "snapshot/live.h"
#include "snapshot/recording/excerpt.h"

#include <string.h>

#define SHORTEST_INTERVAL_NS (5 * NS_PER_MS)
#define LONGEST_INTERVAL_NS NS_PER_SECOND
#define TIME_TO_EXEC_NS (50 * NS_PER_MS)

// The rest keeps the recorder under a twentieth of a processor, however large the heaps.
enum { SAMPLES_PER_AGE = 100, REST_PER_WORK = 19 };

void tracks_complain(struct tracks *tracks, const struct message *failure) {
  if (!tracks->has_failed) warnx("%s", failure->text);
  tracks->has_failed = true;
}

static struct moment_header facts_of(const struct track *track, const struct summary *summary) {
  const struct region_process process = snapshot_process(&track->source.snapshot);
  bool inherited = process.peak_ns != 0 && process.peak_ns < process.started_ns;
  struct moment_header facts = {.program = track->number,
                                .time_ns = process.saved_ns,
                                .live_bytes = summary->totals.usage.live_bytes,
                                .peak_bytes = inherited ? 0 : summary->totals.peak_live_bytes,
                                .peak_ns = process.peak_ns};
  if (track->source.state == SOURCE_EXITED) facts.flags |= MOMENT_EXITED;
  if (track->source.state == SOURCE_REPLACED) facts.flags |= MOMENT_REPLACED;
  if (summary->totals.errors > 0) facts.flags |= MOMENT_HAS_ERRORS;
  return facts;
}

static void write_moment(struct tracks *tracks, struct track *track, bool in_full) {
  struct snapshot *snapshot = &track->source.snapshot;
  struct region_process *process = snapshot_record(snapshot, SECTION_PROCESS, 0);
  process->pid = track->source.pid;
  if (!source_is_live(&track->source)) process->cause = REGION_CAUSE_EXIT;
  if (track->number == 0) track->number = ++tracks->programs;
  summarise(&tracks->summary, &track->source, NULL);
  tracks->peak_bytes = MAX(tracks->peak_bytes, tracks->summary.totals.peak_live_bytes);

  struct moment_header facts = facts_of(track, &tracks->summary);
  struct message failure;
  bool has_rest = make_excerpt(&tracks->excerpt, snapshot, &tracks->summary);
  bool good = writer_add(&tracks->writer, &facts, &tracks->excerpt, &failure);
  facts.flags |= MOMENT_IN_FULL;
  if (good && in_full && has_rest) good = writer_add(&tracks->writer, &facts, snapshot, &failure);
  if (!good) tracks_complain(tracks, &failure);
}

static void take_sample(struct tracks *tracks, struct track *track, bool in_full) {
  struct message failure;
  if (live_capture(&track->source, &failure))
    write_moment(tracks, track, in_full);
  else
    tracks_complain(tracks, &failure);
}

static void schedule(const struct tracks *tracks, struct track *track) {
  uint64_t now = steady_ns();
  uint64_t by_age = MAX((now - track->began_ns) / SAMPLES_PER_AGE, SHORTEST_INTERVAL_NS);
  track->due_ns = now + (tracks->every_ns ? tracks->every_ns : MIN(by_age, LONGEST_INTERVAL_NS));
}

static const char *command_of(const struct source *source) {
  const struct region_process *process = snapshot_record(&source->snapshot, SECTION_PROCESS, 0);
  return process->command;
}

void tracks_add(struct tracks *tracks, const struct source *source) {
  bool is_copy = false;
  for (size_t i = 0; i < tracks->running.count; i++)
    is_copy |= strncmp(command_of(&tracks->running.items[i].source), command_of(source),
                       sizeof((struct region_process *)NULL)->command) == 0;
  struct track *track = ARRAY_APPEND(tracks->running);
  *track = (struct track){.source = *source, .began_ns = steady_ns(), .is_copy = is_copy};
  schedule(tracks, track);
  // A child waits for us before it has published what it inherits.
  if (is_copy)
    track->due_ns = track->began_ns + TIME_TO_EXEC_NS;
  else
    write_moment(tracks, track, false);
}

bool tracks_attach(struct tracks *tracks, uint32_t pid, struct message *failure) {
  for (size_t i = 0; i < tracks->running.count; i++)
    if (tracks->running.items[i].source.pid == pid) return true;
  struct source source;
  if (live_attach(&source, pid, failure) != ATTACHED) return false;
  tracks_add(tracks, &source);
  return true;
}

void tracks_collect_ended(struct tracks *tracks) {
  size_t kept = 0;
  for (size_t i = 0; i < tracks->running.count; i++) {
    struct track *track = &tracks->running.items[i];
    if (live_program_runs(&track->source)) {
      tracks->running.items[kept++] = *track;
      continue;
    }
    bool only_forked = track->is_copy && !track->number && track->source.state == SOURCE_REPLACED;
    if (!only_forked) take_sample(tracks, track, true);
    source_close(&track->source);
  }
  tracks->running.count = kept;
}

static struct track *next_due(const struct tracks *tracks) {
  struct track *next = tracks->running.items;
  for (size_t i = 1; i < tracks->running.count; i++)
    if (tracks->running.items[i].due_ns < next->due_ns) next = &tracks->running.items[i];
  return next;
}

uint64_t tracks_sample(struct tracks *tracks) {
  if (tracks->running.count == 0) return UINT64_MAX;
  struct track *track = next_due(tracks);
  if (steady_ns() >= MAX(track->due_ns, tracks->rest_until_ns)) {
    uint64_t began_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);
    take_sample(tracks, track, false);
    uint64_t work_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID) - began_ns;
    tracks->rest_until_ns = steady_ns() + REST_PER_WORK * work_ns;
    schedule(tracks, track);
  }
  return MAX(next_due(tracks)->due_ns, tracks->rest_until_ns);
}

void tracks_sample_all(struct tracks *tracks) {
  tracks_collect_ended(tracks);
  for (size_t i = 0; i < tracks->running.count; i++)
    take_sample(tracks, &tracks->running.items[i], true);
}

void tracks_release(struct tracks *tracks) {
  for (size_t i = 0; i < tracks->running.count; i++) source_close(&tracks->running.items[i].source);
  free(tracks->running.items);
  summary_release(&tracks->summary);
  snapshot_release(&tracks->excerpt);
  writer_close(&tracks->writer);
}
