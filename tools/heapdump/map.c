#include "heapdump/commands.h"
#include "heapdump/formats.h"
#include "render/csv.h"
#include "render/describe.h"
#include "render/map_grid.h"

#define ROW map_segment
static const struct column segment_columns[] = {
    {"start", NULL, VALUE_ADDRESS, AT(start)},
    {"size", NULL, VALUE_BYTES, AT(size)},
    {"state", NULL, VALUE_STRING, AT(state)},
    {"tid", NULL, VALUE_NUMBER, AT(tid)},
    {"owner", NULL, VALUE_TEXT, AT(owner)},
    {"guard_bytes", NULL, VALUE_BYTES, AT(guard_bytes)},
    {"live_blocks", NULL, VALUE_COUNT, AT(live_blocks)},
    {"live_bytes", NULL, VALUE_BYTES, AT(live_bytes)},
    {.key = NULL},
};

// What a line of CSV repeats of its page's segment.
static const struct column context_columns[] = {
    {"segment", NULL, VALUE_ADDRESS, AT(start)},
    {"state", NULL, VALUE_STRING, AT(state)},
    {"tid", NULL, VALUE_NUMBER, AT(tid)},
    {.key = NULL},
};
#undef ROW

#define ROW page
static const struct column page_columns[] = {
    {"start", NULL, VALUE_ADDRESS, AT(start)},
    {"size", NULL, VALUE_BYTES, AT(size)},
    {"block_size", NULL, VALUE_BYTES, AT(block_size)},
    {"used", NULL, VALUE_COUNT, AT(used)},
    {"capacity", NULL, VALUE_COUNT, AT(capacity)},
    {"live_bytes", NULL, VALUE_BYTES, AT(live_bytes)},
    {"guarded", NULL, VALUE_FLAG, AT(guarded)},
    {"guard_after", NULL, VALUE_FLAG, AT(guard_after)},
    {.key = NULL},
};

static const struct column gap_columns[] = {
    {"start", NULL, VALUE_ADDRESS, AT(start)},
    {"size", NULL, VALUE_BYTES, AT(size)},
    {.key = NULL},
};
#undef ROW

static void json_spans(struct json *json, const struct span *spans, size_t count, bool pages) {
  json_open(json, pages ? "pages" : "free_spans", '[');
  for (const struct span *span = spans; span < spans + count; span++) {
    if ((span->kind == SPAN_PAGE) != pages) continue;
    json_open_inline(json, NULL, '{');
    json_fields(json, pages ? page_columns : gap_columns, 0, &span->page);
    if (!pages) json_string(json, "state", span->kind == SPAN_FREE ? "free" : "purged");
    json_close(json, '}');
  }
  json_close(json, ']');
}

void json_segments(struct json *json, const struct heap_map *map) {
  json_open(json, "segments", '[');
  for (size_t i = 0; i < map->segments.count; i++) {
    const struct map_segment *segment = &map->segments.items[i];
    json_open(json, NULL, '{');
    json_fields(json, segment_columns, 0, segment);
    json_spans(json, spans_of(map, segment), segment->span_count, true);
    json_spans(json, spans_of(map, segment), segment->span_count, false);
    json_close(json, '}');
  }
  json_close(json, ']');
}

static void write_csv(const struct job *job) {
  FILE *out = job->out;
  const struct heap_map *map = &job->map;
  print_csv_heading(out, context_columns, 0);
  fputc(',', out);
  print_csv_heading(out, page_columns, 0);
  fputc('\n', out);
  for (size_t i = 0; i < map->segments.count; i++) {
    const struct map_segment *segment = &map->segments.items[i];
    const struct span *spans = spans_of(map, segment);
    for (const struct span *span = spans; span < spans + segment->span_count; span++) {
      if (span->kind != SPAN_PAGE) continue;
      print_csv_fields(out, context_columns, 0, segment);
      fputc(',', out);
      print_csv_fields(out, page_columns, 0, &span->page);
      fputc('\n', out);
    }
  }
}

static void write_json(const struct job *job) {
  struct json json = json_begin_document(job->out, summary_of(job));
  json_segments(&json, &job->map);
  json_end_document(&json, all_notes(summary_of(job)));
}

void write_map_text(const struct job *job) {
  print_header(job->out, summary_of(job), job->width, false);
  fputc('\n', job->out);
  print_map(job->out, &job->map, job->width, job->coloured);
  print_notes(job->out, all_notes(summary_of(job)));
}

void prepare_map(struct job *job) {
  heap_map_build(&job->map, &job->targets.items[0].source.snapshot, summary_of(job));
}

const struct command map_command = {
    .name = "map",
    .usage = {"map TARGET", "segments and pages"},
    .operands = ONE_TARGET,
    .flags = FLAGS_OF_RECORDINGS,
    .formats = {TEXT_FORMAT(write_map_text),
                JSON_FORMAT(write_json),
                CSV_FORMAT(write_csv),
                {"svg", ".svg", .write = write_svg},
                {"html", ".html", .write = write_html}},
    .prepare = prepare_map,
};
