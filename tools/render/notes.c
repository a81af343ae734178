#include "render/notes.h"

#include "render/style.h"
#include "render/units.h"
#include "symbols/resolver.h"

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
  return notes;
}

struct notes all_notes(const struct summary *summary) {
  struct notes notes = gap_notes(summary);
  const struct message *warning = NULL;
  for (size_t i = 0; (warning = resolver_warning(summary->resolver, i)); i++)
    *ARRAY_APPEND(notes.lines) = *warning;
  return notes;
}

void print_notes(FILE *out, struct notes notes) {
  for (size_t i = 0; i < notes.lines.count; i++)
    fprintf(out, CAUTION "Note: %s\n", notes.lines.items[i].text);
  free(notes.lines.items);
}

const char *explain_missing_sites(const struct summary *summary) {
  switch (summary->process.mode) {
  case REGION_MODE_UNCHECKED:
    return "sites need debug mode, which a library built with --disable-secure lacks";
  case REGION_MODE_SECURE:
    return "sites need debug mode, not secure; rerun with HEAPWARD_OPTIONS=mode=debug";
  default: return "the program found no memory for its table of sites; raise its ulimit -v";
  }
}
