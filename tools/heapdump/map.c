#include "common/describe.h"
#include "common/map_grid.h"
#include "heapdump/commands.h"
#include "heapdump/csv.h"
#include "heapdump/picture.h"

#define SEGMENT(field) .offset = offsetof(struct map_segment, field)
#define PAGE(field) .offset = offsetof(struct page, field)

static const struct column segment_columns[] = {
    {"start", NULL, VALUE_ADDRESS, SEGMENT(start)},
    {"size", NULL, VALUE_BYTES, SEGMENT(size)},
    {"state", NULL, VALUE_TEXT, SEGMENT(state)},
    {"tid", NULL, VALUE_NUMBER, SEGMENT(tid)},
    {"owner", NULL, VALUE_TEXT, SEGMENT(owner)},
    {"guard_bytes", NULL, VALUE_BYTES, SEGMENT(guard_bytes)},
    {"live_blocks", NULL, VALUE_COUNT, SEGMENT(live_blocks)},
    {"live_bytes", NULL, VALUE_BYTES, SEGMENT(live_bytes)},
    {.key = NULL},
};

// What a line of CSV repeats of its page's segment.
static const struct column context_columns[] = {
    {"segment", NULL, VALUE_ADDRESS, SEGMENT(start)},
    {"state", NULL, VALUE_TEXT, SEGMENT(state)},
    {"tid", NULL, VALUE_NUMBER, SEGMENT(tid)},
    {.key = NULL},
};

static const struct column page_columns[] = {
    {"start", NULL, VALUE_ADDRESS, PAGE(start)},
    {"size", NULL, VALUE_BYTES, PAGE(size)},
    {"block_size", NULL, VALUE_BYTES, PAGE(block_size)},
    {"used", NULL, VALUE_COUNT, PAGE(used)},
    {"capacity", NULL, VALUE_COUNT, PAGE(capacity)},
    {"live_bytes", NULL, VALUE_BYTES, PAGE(live_bytes)},
    {"guarded", NULL, VALUE_FLAG, PAGE(guarded)},
    {"guard_after", NULL, VALUE_FLAG, PAGE(guard_after)},
    {.key = NULL},
};

static const struct column gap_columns[] = {
    {"start", NULL, VALUE_ADDRESS, PAGE(start)},
    {"size", NULL, VALUE_BYTES, PAGE(size)},
    {.key = NULL},
};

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

void json_segments(struct json *json, const struct target *target) {
  struct heap_map map = {.spans = {.count = 0}};
  heap_map_build(&map, &target->source.snapshot, &target->summary);
  json_open(json, "segments", '[');
  for (size_t i = 0; i < map.segments.count; i++) {
    const struct map_segment *segment = &map.segments.items[i];
    json_open(json, NULL, '{');
    json_fields(json, segment_columns, 0, segment);
    json_spans(json, spans_of(&map, segment), segment->span_count, true);
    json_spans(json, spans_of(&map, segment), segment->span_count, false);
    json_close(json, '}');
  }
  json_close(json, ']');
  heap_map_release(&map);
}

static void print_pages_csv(FILE *out, const struct heap_map *map) {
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

void write_map(const struct job *job) {
  const struct target *target = &job->targets[0];
  const struct summary *summary = &target->summary;
  if (job->request->format == FORMAT_JSON) {
    struct json json = {.out = job->out};
    json_begin_document(&json, summary);
    json_segments(&json, target);
    json_end_document(&json, summary);
    return;
  }
  struct heap_map map = {.spans = {.count = 0}};
  heap_map_build(&map, &target->source.snapshot, summary);
  switch (job->request->format) {
  case FORMAT_CSV: print_pages_csv(job->out, &map); break;
  case FORMAT_SVG: print_svg(job->out, summary, &map); break;
  case FORMAT_HTML: print_html(job->out, summary, &map); break;
  default:
    print_header(job, summary);
    print_map(job->out, &map, job->width, job->coloured);
    print_notes(job->out, summary);
  }
  heap_map_release(&map);
}
