// The first run is aligned as usual, since its output is the one that counts. The second has no
// padding, which shows the most but may upset a correct program. So what only the second has seen
// must be seen again with the usual alignment, and if it strayed, its work is done another way.
#include "heapward/thorough/plan.h"

#include "base/hunt_record.h"
#include "heapward/message.h"

#include <inttypes.h>
#include <string.h>

// The user's own settings come after these.
#define DEFAULTS AMPLE_GUARDS ":junk=1M:check_output=1"

enum { LEAST_PERCENT = 85, STACKS_OF_NOISE = 2 };

bool run_strayed(const struct hunt *hunt, const struct run *run) {
  const struct run *first = &hunt->runs[0];
  return run->outcome.timed_out || run->outcome.status != first->outcome.status ||
         run->reach.crashes > first->reach.crashes ||
         (run->reach.stacks + STACKS_OF_NOISE) * 100 < first->reach.stacks * LEAST_PERCENT;
}

static bool is_suspect(const struct finding *finding) {
  return !finding->is_trusted && finding->type != RECORD_UNCERTAIN;
}

void plan_weigh_run(struct hunt *hunt) {
  const struct run *run = &hunt->runs[hunt->run_count - 1];
  struct finding *all = hunt->findings.items;
  if (run->method != METHOD_EXACT || (run_strayed(hunt, run) && !run->outcome.interruption)) return;
  for (size_t i = 0; i < hunt->findings.count; i++)
    if (is_suspect(&all[i]) && finding_is_of_address(&all[i])) return;
  for (size_t i = 0; i < hunt->findings.count; i++)
    if (is_suspect(&all[i])) all[i].is_trusted = true;
}

static bool is_underflow(const struct finding *finding) {
  return strcmp(finding->kind, "heap-buffer-underflow") == 0;
}

// Whether a run of that method can say more about it.
static bool is_for(const struct finding *finding, enum method method) {
  if (method == METHOD_BELOW)
    return finding->type == RECORD_LATER && finding->is_trusted && is_underflow(finding);
  return is_suspect(finding) || (finding->type == RECORD_LATER && !is_underflow(finding));
}

static bool is_needed(const struct hunt *hunt, enum method method) {
  for (size_t i = 0; i < hunt->findings.count; i++) {
    const struct finding *finding = &hunt->findings.items[i];
    if (is_for(finding, method) && !finding->was_pursued && (finding->site || is_suspect(finding)))
      return true;
  }
  return false;
}

static bool choose_method(const struct hunt *hunt, enum method *method) {
  if (hunt->run_count < 2)
    *method = hunt->run_count == 0 ? METHOD_BELOW : METHOD_EXACT;
  else if (hunt->run_count == 2 && run_strayed(hunt, &hunt->runs[1]))
    *method = METHOD_WATCH_ALL;
  else if (is_needed(hunt, METHOD_WATCH))
    *method = METHOD_WATCH;
  else if (is_needed(hunt, METHOD_BELOW))
    *method = METHOD_BELOW;
  else
    return false;
  return true;
}

// The value for guard_site. A run that strayed may have hundreds of suspects, so the sure come
// first.
static char *pursue(struct hunt *hunt, struct run *run) {
  char *sites = formatted("%s", "");
  for (int trusted = 1; trusted >= 0; trusted--) {
    for (size_t i = 0; i < hunt->findings.count; i++) {
      struct finding *finding = &hunt->findings.items[i];
      if (finding->is_trusted != trusted || !is_for(finding, run->method)) continue;
      finding->was_pursued = true;
      char id[sizeof(uint64_t) * 2 + 1];
      snprintf(id, sizeof id, "%012" PRIx64, finding->site);
      if (!finding->site || run->pursued == MOST_OPTION_SITES || strstr(sites, id)) continue;
      char *longer = formatted("%s%s%s", sites, run->pursued++ ? "+" : "", id);
      free(sites);
      sites = longer;
    }
  }
  return sites;
}

char *plan_next_run(struct hunt *hunt, const char *log_path) {
  static const char *const settings_of[] = {
      [METHOD_BELOW] = "guard_side=below",
      [METHOD_EXACT] = "guard_side=above:guard_align=1:watch_padding=all",
      [METHOD_WATCH] = "guard_side=above:watch_padding=sites",
      [METHOD_WATCH_ALL] = "guard_side=above:watch_padding=all"};
  enum method method;
  if (hunt->run_count == MOST_RUNS || !choose_method(hunt, &method)) return NULL;
  struct run *run = &hunt->runs[hunt->run_count];
  *run = (struct run){.method = method};
  char *settings =
      formatted(DEFAULTS ":%s:on_error=continue:exitcode=0:log_format=hunt:guard_align=16:%s%s",
                hunt->line->settings, settings_of[method],
                hunt->run_count > 0 ? ":leaks=0:dump_at_exit=:dump_on_error=" : "");
  settings_add(&settings, "log_path", log_path);
  char *sites = pursue(hunt, run);
  if (sites[0]) settings_add(&settings, "guard_site", sites);
  free(sites);
  return settings;
}
