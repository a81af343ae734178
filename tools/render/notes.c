#include "render/notes.h"

#include "render/style.h"
#include "render/units.h"
#include "snapshot/core/statistics.h"
#include "symbols/resolver.h"

static void add_recording_notes(struct notes *notes, const struct replay *replay) {
  if (replay->is_damaged)
    message_set(ARRAY_APPEND(notes->lines),
                "part of the recording is damaged or was cut short; the rest is shown");
  if (replay->moment == last_moment(replay->program) &&
      !(program_flags(replay->program) & MOMENT_ENDED))
    message_set(ARRAY_APPEND(notes->lines), "the recording stops here, before the program ended");
  if (replay->dropped_programs > 0)
    message_set(ARRAY_APPEND(notes->lines),
                "the recording lacks %s with low peaks; raise --max-size",
                format_amount(replay->dropped_programs, "program").text);
}

struct notes gap_notes(const struct summary *summary) {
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
  struct notes notes = {.lines = {.count = 0}};
  for (size_t type = 0; type < SECTION_END; type++)
    if (gaps[type].table && summary->is_full[type])
      message_set(ARRAY_APPEND(notes.lines),
                  "%s table full: %s (totals are right); raise stats_size", gaps[type].table,
                  gaps[type].loss);
  uint64_t unreadable = summary->unreadable_records;
  if (unreadable > 0)
    message_set(ARRAY_APPEND(notes.lines), "%s %s left out: being rewritten, or damaged",
                format_count(unreadable).text, unreadable == 1 ? "record is" : "records are");
  if (summary->process.cause == REGION_CAUSE_PEAK)
    message_set(ARRAY_APPEND(notes.lines),
                "the peak fell between samples: live bytes are the peak's, other figures of sites "
                "the last, and the map and other totals the nearest sample's");
  if (summary->core && core_is_cut_short(summary->core)) {
    struct message cut;
    core_explain_cut(summary->core, &cut);
    message_set(ARRAY_APPEND(notes.lines), "the core %s", cut.text);
  }
  if (summary->replay) add_recording_notes(&notes, summary->replay);
  return notes;
}

struct notes all_notes(const struct summary *summary) {
  struct notes notes = gap_notes(summary);
  const struct message *warning = NULL;
  for (size_t i = 0; (warning = resolver_warning(summary->resolver, i)); i++)
    *ARRAY_APPEND(notes.lines) = *warning;
  return notes;
}

struct notes site_notes(const struct summary *summary) {
  struct notes notes = all_notes(summary);
  if (summary->has_sites && summary->process.sample_bytes > 0)
    message_set(ARRAY_APPEND(notes.lines),
                "the figures of sites are estimates, from one sample per %s allocated",
                format_bytes(summary->process.sample_bytes).text);
  return notes;
}

void print_notes(FILE *out, struct notes notes) {
  for (size_t i = 0; i < notes.lines.count; i++)
    fprintf(out, CAUTION "Note: %s\n", notes.lines.items[i].text);
  free(notes.lines.items);
}

const char *explain_missing_sites(const struct summary *summary) {
  if (summary->process.state != SOURCE_FILE && summary->totals.usage.allocations == 0)
    return "nothing has been allocated yet; look at a later moment";
  switch (summary->process.mode) {
  case REGION_MODE_UNCHECKED:
    return "a library built with --disable-secure keeps no sites; use the usual build";
  case REGION_MODE_SECURE:
    return summary->totals.guard_budget_bytes == UNKNOWN
               ? "this release of the library keeps no sites in secure mode; use a newer one"
               : "this process takes no samples of its sites; see heapward(1) for the option";
  default: return "the program found no memory for its table of sites; raise its ulimit -v";
  }
}
