#include "heaptop/watch.h"

#include "heaptop/child.h"
#include "render/table.h"
#include "symbols/resolver.h"

static void remember(struct watch *watch) {
  watch->history[watch->samples++ % HISTORY_SAMPLES] =
      (struct history_point){steady_ns(), watch->now.totals.usage.live_bytes};
}

const struct history_point *watch_history(const struct watch *watch, size_t age) {
  if (age >= MIN(watch->samples, HISTORY_SAMPLES)) return NULL;
  return &watch->history[(watch->samples - 1 - age) % HISTORY_SAMPLES];
}

void watch_mark(struct watch *watch) {
  summarise(&watch->mark, &watch->source, NULL);
  measure_growth(&watch->now, &watch->mark);
  watch->marked_ns = watch_history(watch, 0)->time_ns;
}

static void begin_program(struct watch *watch) {
  struct source *source = &watch->source;
  if (watch->now.resolver) resolver_close(watch->now.resolver);
  watch->program = source->programs;
  watch->serial++;
  watch->samples = 0;
  summarise(&watch->now, source, resolver_open(&source->snapshot, source->pid));
  measure_rates(&watch->now, NULL, 0);
  remember(watch);
  watch_mark(watch);
}

void watch_open(struct watch *watch, const struct source *source) {
  watch_close(watch);
  watch->is_open = true;
  watch->source = *source;
  watch->features = source->sample ? WITH_RATES | WITH_GROWTH : 0;
  begin_program(watch);
}

void watch_close(struct watch *watch) {
  if (!watch->is_open) return;
  resolver_close(watch->now.resolver);
  summary_release(&watch->now);
  summary_release(&watch->before);
  summary_release(&watch->mark);
  source_close(&watch->source);
  watch->is_open = false;
}

bool watch_seek(struct watch *watch, const struct recorded_program *program, size_t moment,
                struct message *failure) {
  struct source *source = &watch->source;
  if (!source_seek(source, program, moment, failure)) return false;
  if (source->programs == watch->program)
    summarise(&watch->now, source, watch->now.resolver);
  else
    begin_program(watch);
  return true;
}

bool watch_goes_on(const struct watch *watch) {
  const struct replay *replay = watch->source.replay;
  return replay ? replay->moment < last_moment(replay->program) : source_can_change(&watch->source);
}

static bool is_of_child(const struct watch *watch) {
  return child_pid() != 0 && watch->source.pid == child_pid();
}

bool watch_sample(struct watch *watch, struct message *failure) {
  struct source *source = &watch->source;
  if (!watch_goes_on(watch)) return true;
  if (source->replay)
    return watch_seek(watch, source->replay->program, source->replay->moment + 1, failure);
  if (!source->sample(source, failure)) return false;
  // The whole run is in view, so totals say more than rates and growth.
  if (is_of_child(watch) && source->state == SOURCE_EXITED) watch->features = 0;
  if (source->programs != watch->program) {
    begin_program(watch);
    return true;
  }
  struct summary spare = watch->before;
  watch->before = watch->now;
  watch->now = spare;
  summarise(&watch->now, source, watch->before.resolver);
  measure_rates(&watch->now, &watch->before, steady_ns() - watch_history(watch, 0)->time_ns);
  measure_growth(&watch->now, &watch->mark);
  // The library samples its peak, and may have missed what was seen here.
  uint64_t *peak = &watch->now.totals.peak_live_bytes;
  *peak = MAX(*peak, watch->before.totals.peak_live_bytes);
  remember(watch);
  return true;
}

const char *watch_end_notice(const struct watch *watch) {
  static struct message notice;
  if (is_of_child(watch) && child_end()) {
    message_set(&notice, "The program %s; this is its last state.", child_end());
    return notice.text;
  }
  switch (watch->source.state) {
  case SOURCE_EXITED: return "The process has exited; this is its last state.";
  case SOURCE_REPLACED:
    return "The process now runs a program without Heapward; this is its last state.";
  default: return NULL;
  }
}
