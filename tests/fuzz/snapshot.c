// Reads the input as a snapshot file and as a live region, and writes what it holds in every
// format.
#include "common/heap_map.h"
#include "common/style.h"
#include "heapdump/commands.h"

#include <assert.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static const struct {
  void (*write)(const struct job *);
  enum format format;
} outputs[] = {
    {write_stats, FORMAT_TEXT},       {write_stats, FORMAT_CSV},     {write_map, FORMAT_TEXT},
    {write_stats, FORMAT_PROMETHEUS}, {write_overview, FORMAT_JSON}, {write_map, FORMAT_CSV},
    {write_map, FORMAT_HTML},         {write_sites, FORMAT_TEXT},    {write_sites, FORMAT_JSON},
    {write_sites, FORMAT_CSV},        {write_sites, FORMAT_FOLDED},  {write_sites, FORMAT_PPROF},
    {write_diff, FORMAT_TEXT},        {write_diff, FORMAT_JSON},
};

static void check_text(const char *text, size_t size, enum format format) {
  for (const char *next = text; next < text + size;) {
    uint32_t character = next_character(&next);
    bool allowed = character == '\n' || (format == FORMAT_TEXT && is_style_mark(character));
    assert(allowed || (character >= ' ' && (character < 0x7f || character >= 0xa0)));
  }
}

static void check_map(const struct target *target) {
  struct heap_map map = {.spans = {.count = 0}};
  heap_map_build(&map, &target->source.snapshot, &target->summary);
  uint64_t blocks = target->summary.totals.unlisted_blocks;
  for (size_t i = 0; i < map.segments.count; i++) {
    const struct map_segment *segment = &map.segments.items[i];
    uint64_t covered = segment->start;
    for (size_t j = 0; j < segment->span_count; j++) {
      const struct span *span = &spans_of(&map, segment)[j];
      assert(span->page.start == covered);
      covered = span_end(span);
      blocks += span->page.used;
    }
    assert(covered == segment->start + segment->size);
  }
  assert(blocks == target->summary.totals.usage.live_blocks);
  heap_map_release(&map);
}

static void write_output(struct target targets[2], size_t choice) {
  struct request request = {.format = outputs[choice].format, .sort = "live_bytes", .limit = 9};
  struct draft result;
  outputs[choice].write(&(struct job){.request = &request,
                                      .out = draft_begin(&result),
                                      .width = 80,
                                      .targets = targets,
                                      .target_count = 2});
  const char *text = draft_text(&result);
  if (request.format != FORMAT_PPROF) check_text(text, result.size, request.format);
  draft_release(&result);
}

static bool read_as_file(struct snapshot *snapshot, void *bytes, size_t size) {
  struct failure failure;
  FILE *file = fmemopen(bytes, size, "r");
  bool read = snapshot_read(snapshot, file, "input", &failure);
  fclose(file);
  return read;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
  struct target targets[2] = {{.source = {.state = SOURCE_FILE}},
                              {.source = {.state = SOURCE_FILE}}};
  struct failure failure;
  struct region_header *header = memcpy(must_have(malloc(size + 1)), data, size);
  // No mutation would get past the checksum.
  size_t choice = size % COUNT_OF(outputs);
  if (size >= sizeof *header && header->size <= size) {
    header->checksum = snapshot_checksum(header);
    choice = header->checksum % COUNT_OF(outputs);
  }
  bool as_file = read_as_file(&targets[0].source.snapshot, header, size);
  bool as_region = snapshot_capture(&targets[1].source.snapshot, header, size, "input", &failure);
  assert(as_region || !as_file);
  if (as_region) {
    if (!as_file) snapshot_capture(&targets[0].source.snapshot, header, size, "input", &failure);
    for (size_t i = 0; i < 2; i++) target_summarise(&targets[i]);
    check_map(&targets[0]);
    write_output(targets, choice);
  }
  for (size_t i = 0; i < 2; i++) {
    if (as_region)
      target_close(&targets[i]);
    else
      source_close(&targets[i].source);
  }
  free(header);
  return 0;
}
