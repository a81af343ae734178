// Reads the input as a snapshot file and as a live region, and writes what it holds in every
// format.
#include "heapdump/commands.h"
#include "render/style.h"

#include <assert.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static const struct command *const commands[] = {FOR_EACH_COMMAND(COMMAND_ADDRESS)};

static void check_text(const char *text, size_t size, bool styled) {
  for (const char *next = text; next < text + size;) {
    uint32_t character = next_character(&next);
    bool allowed = character == '\n' || (styled && is_style_mark(character));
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

// Chooses among the formats of every command that only reads its targets.
static struct request choose_request(uint64_t choice) {
  struct request all[COUNT_OF(commands) * MAX_FORMATS];
  size_t count = 0;
  for (size_t i = 0; i < COUNT_OF(commands); i++) {
    if (commands[i]->operands.targets == 0 || commands[i]->write_files) continue;
    for (const struct format *format = commands[i]->formats; format->name; format++)
      all[count++] = (struct request){commands[i], format, .sort = "live_bytes",
                                      .table = DEFAULT_TABLE, .limit = 9};
  }
  assert(count > 0);
  return all[choice % count];
}

static void write_output(struct job *job) {
  const struct format *format = job->request.format;
  MEMSTREAM(result);
  job->out = result.stream;
  if (job->request.command->prepare) job->request.command->prepare(job);
  format->write(job);
  const char *text = memstream_text(&result);
  if (!format->binary) check_text(text, result.size, format->traits & FORMAT_STYLED);
}

static bool read_as_file(struct snapshot *snapshot, void *bytes, size_t size) {
  struct message failure;
  FILE *file = fmemopen(bytes, size, "r");
  bool read = snapshot_read(snapshot, file, "input", &failure);
  fclose(file);
  return read;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
  struct source file = {.state = SOURCE_FILE};
  struct source region = {.state = SOURCE_FILE};
  struct message failure;
  struct region_header *header = memcpy(must_have(malloc(size + 1)), data, size);
  uint64_t choice = size;
  // No mutation would get past the checksum.
  if (size >= sizeof *header && header->size <= size)
    choice = header->checksum = snapshot_checksum(header);
  bool as_file = read_as_file(&file.snapshot, header, size);
  bool as_region = snapshot_capture(&region.snapshot, header, size, "input", &failure);
  assert(as_region || !as_file);
  if (as_region) {
    if (!as_file) snapshot_capture(&file.snapshot, header, size, "input", &failure);
    struct job job = {.request = choose_request(choice), .width = 80};
    job_add_source(&file, &job);
    job_add_source(&region, &job);
    job_summarise(&job);
    check_map(&job.targets.items[0]);
    write_output(&job);
    job_release(&job);
  } else {
    source_close(&file);
    source_close(&region);
  }
  free(header);
  return 0;
}
