// Samples as plain text, one after another.
#include "heaptop/child.h"
#include "heaptop/run.h"
#include "heaptop/views.h"
#include "render/cli.h"
#include "render/describe.h"
#include "render/notes.h"

static bool is_wanted(int tab, const struct settings *settings, const struct summary *summary) {
  const struct view *view = views[tab];
  if (settings->tab_is_chosen) return tab == settings->tab;
  return !view->only_on_request && (!view->is_in_batch || view->is_in_batch(summary));
}

static void print_view(const struct output *output, const struct view *view,
                       const struct watch *watch, bool alone) {
  if (view->reload) view->reload(watch);
  view->type->print(output, view, watch, alone);
  if (view->print_notice) view->print_notice(output->stream);
}

static void print_sample(const struct output *output, const struct settings *settings,
                         const struct watch *watch) {
  FILE *out = output->stream;
  const struct summary *summary = &watch->now;
  fprintf(out, "%s\n", format_local_time(summary->process.time_ns).text);
  print_header(out, summary, output->width, watch->features & WITH_RATES);
  bool shows_sites = false;
  for (int i = 0; i < TABS; i++) {
    if (!is_wanted(i, settings, summary)) continue;
    fputc('\n', out);
    print_view(output, views[i], watch, settings->tab_is_chosen);
    shows_sites |= views[i]->shows_sites;
  }
  print_notes(out, (shows_sites ? site_notes : all_notes)(summary));
  if (watch_end_notice(watch)) fprintf(out, "\n%s\n", watch_end_notice(watch));
}

struct sampler {
  struct watch *watch;
  bool has_sampled;
};

static void take_sample(void *context) {
  struct sampler *sampler = context;
  struct message failure;
  if (sampler->watch->is_open && !watch_sample(sampler->watch, &failure)) die(&failure);
  sampler->has_sampled = true;
}

// A recording does not wait, and a started program ends the wait when it has news.
static void take_next_sample(const struct settings *settings, struct watch *watch) {
  struct sampler sampler = {.watch = watch};
  uint64_t due_ns = watch->source.replay ? 0 : steady_ns() + settings->delay_ns;
  while (!sampler.has_sampled && steady_ns() < due_ns) {
    child_wait(due_ns);
    child_attend(take_sample, &sampler);
  }
  if (!sampler.has_sampled) take_sample(&sampler);
}

void run_batch(const struct settings *settings, struct watch *watch) {
  static struct output output; // its stream may be flushed by exit
  struct message failure;
  if (!output_open(&output, NULL, OUTPUT_TEXT, &failure)) die(&failure);
  output.coloured = false;
  const struct replay *replay = watch->source.replay;
  if (replay && !watch_seek(watch, replay->program, 0, &failure)) die(&failure);
  for (uint64_t samples = 1;; samples++) {
    if (watch->is_open)
      print_sample(&output, settings, watch);
    else
      print_view(&output, &picker_view, watch, true);
    if (!output_flush(&output, &failure)) die(&failure);
    bool awaits_status = child_pid() != 0 && !child_end();
    if (samples == settings->count || (watch->is_open && !watch_goes_on(watch) && !awaits_status))
      break;
    take_next_sample(settings, watch);
    fputc('\n', output.stream);
  }
  if (!output_close(&output, &failure)) die(&failure);
}
