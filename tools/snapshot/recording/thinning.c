// The budget goes first to each program's highest and last moment, then to the ends in full, and
// what is left to the timelines, evenly.
#include "snapshot/recording/thinning.h"

#include "snapshot/summary.h"

struct program {
  struct stored_moment *first, *last, *highest;
  struct stored_moment *in_full; // or NULL
  uint64_t peak_bytes;
};

static int by_program(const void *left, const void *right) {
  const struct stored_moment *a = left;
  const struct stored_moment *b = right;
  int order = COMPARE(a->header.program, b->header.program);
  return order ? order : COMPARE(a->offset, b->offset);
}

static int most_telling_first(const void *left, const void *right) {
  const struct program *a = left;
  const struct program *b = right;
  int order =
      COMPARE(b->last->header.flags & MOMENT_HAS_ERRORS, a->last->header.flags & MOMENT_HAS_ERRORS);
  if (!order) order = COMPARE(b->peak_bytes, a->peak_bytes);
  return order ? order : COMPARE(a->first, b->first);
}

static void add_moment(struct program *program, struct stored_moment *moment) {
  const struct moment_header *header = &moment->header;
  bool in_full = header->flags & MOMENT_IN_FULL;
  program->in_full = in_full ? moment : NULL;
  if (in_full) return;
  program->last = moment;
  if (header->live_bytes > program->highest->header.live_bytes) program->highest = moment;
  program->peak_bytes = MAX(program->peak_bytes, MAX(header->peak_bytes, header->live_bytes));
}

// What keeping it adds.
static uint64_t cost_of(const struct stored_moment *moment) {
  return moment->stays ? 0 : moment_size(&moment->header);
}

static uint64_t keep(struct stored_moment *moment) {
  uint64_t cost = cost_of(moment);
  moment->stays = true;
  return cost;
}

static uint64_t period_of(const struct program *program, const struct stored_moment *moment,
                          uint64_t periods) {
  uint64_t start = program->first->header.time_ns;
  uint64_t length = excess(program->last->header.time_ns, start) / periods + 1;
  return MIN(excess(moment->header.time_ns, start) / length, periods - 1);
}

// The first moment, and the highest of each period, so that no spike is smoothed away.
static uint64_t take_timeline(const struct program *program, uint64_t periods, bool for_good) {
  if (!program->last->stays || periods == 0) return 0;
  struct stored_moment *highest[THINNED_MOMENTS + 1] = {[THINNED_MOMENTS] = program->first};
  for (struct stored_moment *moment = program->first + 1; moment < program->last; moment++) {
    struct stored_moment **rival = &highest[period_of(program, moment, periods)];
    if (!*rival || moment->header.live_bytes > (*rival)->header.live_bytes) *rival = moment;
  }
  uint64_t cost = 0;
  for (size_t i = 0; i < COUNT_OF(highest); i++)
    if (highest[i]) cost += for_good ? keep(highest[i]) : cost_of(highest[i]);
  return cost;
}

static uint64_t take_timelines(const struct program *programs, size_t count, uint64_t periods,
                               bool for_good) {
  uint64_t cost = 0;
  for (size_t i = 0; i < count; i++) cost += take_timeline(&programs[i], periods, for_good);
  return cost;
}

uint32_t thin_moments(struct stored_moment *moments, size_t count, uint64_t budget) {
  if (count == 0) return 0;
  qsort(moments, count, sizeof *moments, by_program);
  struct program *programs = must_have(calloc(count, sizeof *programs));
  size_t total = 0;
  for (struct stored_moment *moment = moments; moment < moments + count; moment++) {
    moment->stays = false;
    if (moment == moments || moment[-1].header.program != moment->header.program)
      programs[total++] = (struct program){.first = moment, .last = moment, .highest = moment};
    add_moment(&programs[total - 1], moment);
  }
  qsort(programs, total, sizeof *programs, most_telling_first);

  uint64_t used = 0;
  uint32_t dropped = 0;
  for (struct program *program = programs; program < programs + total; program++) {
    uint64_t cost = cost_of(program->highest) + cost_of(program->last);
    if (program == programs || used + cost <= budget / 2) {
      used += keep(program->highest);
      used += keep(program->last);
    } else {
      dropped += (program->last->header.flags & MOMENT_ENDED) != 0;
    }
  }
  for (struct program *program = programs; program < programs + total; program++)
    if (program->in_full && program->last->stays &&
        used + cost_of(program->in_full) <= budget - budget / 4)
      used += keep(program->in_full);

  uint64_t periods = THINNED_MOMENTS;
  while (periods > 0 && used + take_timelines(programs, total, periods, false) > budget)
    periods = periods * 3 / 4;
  take_timelines(programs, total, periods, true);
  free(programs);
  return dropped;
}
