#include "heapdump/report/data.h"

#include "heapdump/report/catalogue.h"
#include "heapdump/report/cells.h"
#include "heapdump/report/source_lines.h"
#include "render/tables.h"
#include "symbols/stack.h"

// How much of a program the page holds, so that a browser opens it at once.
struct allowance {
  size_t moments;
  size_t sites;          // by each figure
  size_t key_cells;      // of the map, at the peak and at the end
  size_t timeline_cells; // for all other moments together
};

static const struct allowance for_chosen_program = {256, 5000, 80000, 120000};
static const struct allowance for_other_program = {24, 200, 2000, 4000};
enum { MOST_PROGRAMS = 24 };

// One program, as it is written.
struct chapter {
  struct json *json;
  const struct allowance *allowance;
  struct catalogue catalogue;
  struct heap_map map;
};

static void json_classes(struct json *json, const struct summary *summary) {
  struct table table = {.columns = NULL};
  tabulate_classes(&table, summary);
  json_open(json, "classes", '[');
  for (size_t i = 0; i < table.rows.count; i++) {
    const struct class_row *row = table.rows.items[i];
    const uint64_t fields[] = {
        row->usage.live_bytes, row->usage.live_blocks, row->pages,
        row->page_bytes,       row->capacity,          row->usage.allocations};
    json_open(json, NULL, '[');
    json_string(json, NULL, figure_in(row, find_column(class_columns, "class")).text);
    for (size_t j = 0; j < COUNT_OF(fields); j++) json_number(json, NULL, fields[j]);
    json_close(json, ']');
  }
  json_close(json, ']');
  table_release(&table);
}

static void json_moment(struct chapter *chapter, const struct snapshot *snapshot,
                        const struct summary *summary, size_t cells) {
  struct json *json = chapter->json;
  json_open(json, NULL, '{');
  json_number(json, "microseconds", summary->process.uptime_ns / 1000);
  json_flag(json, "rebuilt", summary->process.cause == REGION_CAUSE_PEAK);
  json_object(json, "totals", totals_columns, 0, &summary->totals);
  json_live_sites(json, &chapter->catalogue, summary, chapter->allowance->sites);
  json_classes(json, summary);
  heap_map_build(&chapter->map, snapshot, summary);
  json_cells(json, &chapter->map, cells);
  json_close(json, '}');
}

static void json_error(struct chapter *chapter, const struct error_row *error) {
  static const char *const keys[REGION_STACKS] = {[REGION_STACK_HERE] = "found",
                                                  [REGION_STACK_ALLOCATED] = "allocated",
                                                  [REGION_STACK_FREED] = "freed"};
  struct json *json = chapter->json;
  json_open(json, NULL, '{');
  json_number(json, "number", error->number);
  json_string(json, "kind", error->kind);
  json_string(json, "summary", error->summary);
  json_string(json, "time", format_utc(error->time_ns).text);
  json_number(json, "tid", error->tid);
  for (size_t i = 0; i < REGION_STACKS; i++) {
    if (error->stacks[i].depth == 0) continue;
    struct stack stack = without_start_up(error->stacks[i]);
    json_open(json, keys[i], '{');
    json_call_numbers(json, "calls", &chapter->catalogue, &stack);
    json_source_lines(json, &stack);
    json_close(json, '}');
  }
  json_close(json, '}');
}

static void begin_chapter(struct chapter *chapter, const struct summary *last) {
  struct json *json = chapter->json;
  catalogue_open(&chapter->catalogue, last, chapter->allowance->sites);
  json_open(json, NULL, '{');
  json_summary(json, last);
  json_string(json, "missing_sites", last->has_sites ? NULL : explain_missing_sites(last));
  json_open(json, "errors", '[');
  for (size_t i = 0; i < last->errors.count; i++) json_error(chapter, &last->errors.items[i]);
  json_close(json, ']');
}

static void end_chapter(struct chapter *chapter, const struct summary *last) {
  json_catalogue(chapter->json, &chapter->catalogue);
  json_end_document(chapter->json, site_notes(last));
  catalogue_close(&chapter->catalogue);
  heap_map_release(&chapter->map);
}

static void json_single_moment(struct json *json, const struct target *target) {
  struct chapter chapter = {json, .allowance = &for_chosen_program};
  begin_chapter(&chapter, &target->summary);
  json_open(json, "moments", '[');
  json_moment(&chapter, &target->source.snapshot, &target->summary, chapter.allowance->key_cells);
  json_close(json, ']');
  end_chapter(&chapter, &target->summary);
}

// The first, and the highest of each run of `stride`.
static bool is_on_timeline(const struct recorded_program *program, size_t moment, size_t stride) {
  const struct moment *moments = program->moments.items;
  size_t highest = moment / stride * stride;
  for (size_t i = highest, end = MIN(i + stride, program->moments.count); i < end; i++)
    if (moments[i].live_bytes > moments[highest].live_bytes) highest = i;
  return moment == highest || moment == 0;
}

// `opening` is the moment to show first. The last is left in `source` and `summary`.
static void json_timeline(struct chapter *chapter, struct source *source, struct summary *summary,
                          size_t opening) {
  const struct recorded_program *program = source->replay->program;
  const struct allowance *allowance = chapter->allowance;
  size_t stride = last_moment(program) / allowance->moments + 1;
  size_t usual_cells = allowance->timeline_cells / MIN(program->moments.count, allowance->moments);
  size_t written = 0;
  size_t opening_index = 0;
  struct message ignored;
  json_open(chapter->json, "moments", '[');
  for (size_t i = 0; i < program->moments.count; i++) {
    bool is_key = i == program->peak || i == opening || i == last_moment(program);
    if (!is_key && !is_on_timeline(program, i, stride)) continue;
    if (!source_seek(source, program, i, &ignored)) continue;
    summarise(summary, source, summary->resolver);
    json_moment(chapter, &source->snapshot, summary, is_key ? allowance->key_cells : usual_cells);
    if (i == opening) opening_index = written;
    written++;
  }
  json_close(chapter->json, ']');
  json_number(chapter->json, "opening", opening_index);
}

static void json_recorded_program(struct json *json, struct replay *replay,
                                  const struct recorded_program *program, size_t opening,
                                  const struct allowance *allowance) {
  struct source source = {.state = SOURCE_RECORDING, .replay = replay};
  struct message ignored;
  if (!source_seek(&source, program, last_moment(program), &ignored)) return;
  // Names come from the last moment, which has every module.
  struct snapshot last = source.snapshot;
  struct summary summary = {.resolver = NULL};
  summarise(&summary, &source, resolver_open(&last, 0));
  source.snapshot = (struct snapshot){.header = NULL};

  struct chapter chapter = {json, .allowance = allowance};
  begin_chapter(&chapter, &summary);
  json_number(json, "number", program->number);
  json_timeline(&chapter, &source, &summary, opening);
  end_chapter(&chapter, &summary);
  resolver_close(summary.resolver);
  summary_release(&summary);
  snapshot_release(&source.snapshot);
  snapshot_release(&last);
}

static int most_telling_first(const void *left, const void *right) {
  const struct recorded_program *a = *(const struct recorded_program *const *)left;
  const struct recorded_program *b = *(const struct recorded_program *const *)right;
  int order = COMPARE(program_flags(b) & MOMENT_HAS_ERRORS, program_flags(a) & MOMENT_HAS_ERRORS);
  if (!order) order = COMPARE(program_peak_bytes(b), program_peak_bytes(a));
  return order ? order : COMPARE(a, b);
}

// Returns how many programs are left out.
static size_t json_recording(struct json *json, const struct job *job) {
  // A copy, since seeking moves it.
  struct replay replay = *summary_of(job)->replay;
  const struct recorded_program *chosen = replay.program;
  json_recorded_program(json, &replay, chosen, job->request.at_count ? replay.moment : chosen->peak,
                        &for_chosen_program);
  ARRAY_OF(const struct recorded_program *) others = {.count = 0};
  ARRAY_RESIZE(others, 0);
  for (size_t i = 0; i < replay.programs.count; i++)
    if (&replay.programs.items[i] != chosen) *ARRAY_APPEND(others) = &replay.programs.items[i];
  qsort(others.items, others.count, sizeof(void *), most_telling_first);
  for (size_t i = 0; i < MIN(others.count, MOST_PROGRAMS - 1); i++)
    json_recorded_program(json, &replay, others.items[i], others.items[i]->peak,
                          &for_other_program);
  free(others.items);
  return excess(replay.programs.count, MOST_PROGRAMS);
}

void write_report_data(FILE *out, const struct job *job) {
  struct json json = {.out = out, .is_dense = true};
  size_t left_out = 0;
  json_open_inline(&json, NULL, '{');
  json_open(&json, "programs", '[');
  if (summary_of(job)->replay)
    left_out = json_recording(&json, job);
  else
    json_single_moment(&json, &job->targets.items[0]);
  json_close(&json, ']');
  json_number(&json, "programs_left_out", left_out);
  json_close(&json, '}');
}
