// Reads the input as a core, as a recording, or as a snapshot file and a live region, and writes
// what it holds in every format.
#include "heapdump/commands.h"
#include "heapdump/report/data.h"
#include "render/call_tree.h"
#include "render/style.h"
#include "render/tables.h"
#include "snapshot/recording/excerpt.h"

#include <assert.h>
#include <elf.h>
#include <string.h>
#include <sys/mman.h>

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

static void check_tree(const struct summary *summary, bool bottom_up) {
  struct call_tree tree = {.bottom_up = bottom_up};
  struct table table = {tree_columns, .sorted_by = find_column(tree_columns, "live_bytes")};
  call_tree_reveal(&tree, summary, "0x12");
  call_tree_tabulate(&tree, &table, summary, NULL);
  table_release(&table);
  call_tree_release(&tree);
}

// The recorder takes its excerpts from regions, which are as untrusted as files.
static void check_excerpt(const struct target *target) {
  struct snapshot excerpt = {.header = NULL};
  struct snapshot copy = {.header = NULL};
  struct message failure;
  make_excerpt(&excerpt, &target->source.snapshot, &target->summary);
  assert(snapshot_capture(&copy, excerpt.header, excerpt.header->size, "excerpt", &failure));
  snapshot_release(&excerpt);
  snapshot_release(&copy);
}

// Chooses among the formats of every command that only reads its targets.
static struct request choose_request(uint64_t choice) {
  struct request all[COUNT_OF(commands) * MAX_FORMATS];
  size_t count = 0;
  for (size_t i = 0; i < COUNT_OF(commands); i++) {
    if (commands[i] == &block_command) break; // it and the later ones would run the inspector
    if (commands[i]->operands.optional || commands[i]->write_files) continue;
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
  if (job->request.command == &sites_command && !summary_of(job)->has_sites) return;
  if (job->request.command->prepare && job->request.command != &report_command)
    job->request.command->prepare(job);
  // The rest of the page is always the same, and would take most of the time.
  if (job->request.command == &report_command)
    write_report_data(job->out, job);
  else
    format->write(job);
  const char *text = memstream_text(&result);
  if (!format->binary) check_text(text, result.size, format->traits & FORMAT_STYLED);
}

// Takes over both sources.
static void run_job(struct source *first, struct source *second, uint64_t choice) {
  struct job job = {.request = choose_request(choice), .width = 80};
  job_add_source(first, &job);
  job_add_source(second, &job);
  job_summarise(&job);
  check_map(&job.targets.items[0]);
  check_tree(summary_of(&job), choice >> 32 & 1);
  check_excerpt(&job.targets.items[0]);
  write_output(&job);
  job_release(&job);
}

static bool read_as_file(struct source *source, void *bytes, size_t size) {
  struct message failure;
  FILE *file = fmemopen(bytes, size, "r");
  bool read = source_read(source, file, "input", &failure);
  fclose(file);
  return read;
}

static void fuzz_snapshot(struct region_header *header, size_t size) {
  struct source file = {.state = SOURCE_FILE};
  struct source region = {.state = SOURCE_FILE};
  struct message failure;
  uint64_t choice = size;
  // No mutation would get past the checksum.
  if (size >= sizeof *header && header->size <= size)
    choice = header->checksum = snapshot_checksum(header);
  bool as_file = read_as_file(&file, header, size);
  bool as_region = snapshot_capture(&region.snapshot, header, size, "input", &failure);
  assert(as_region || !as_file);
  if (!as_region) return;
  if (!as_file) snapshot_capture(&file.snapshot, header, size, "input", &failure);
  run_job(&file, &region, choice);
}

// Gives every moment right checksums, and returns their sum.
static uint64_t seal_moments(char *bytes, size_t size) {
  uint64_t sum = 0;
  for (size_t offset = sizeof(struct recording_header);
       offset + sizeof(struct moment_header) <= size;) {
    struct moment_header *moment = (struct moment_header *)(bytes + offset);
    bool fits = moment->packed_bytes < size && moment_size(moment) <= size - offset;
    if (fits) moment->packed_checksum = moment_packed_checksum(moment);
    sum += moment->checksum = moment_header_checksum(moment);
    offset += fits ? moment_size(moment) : size;
  }
  return sum;
}

static void fuzz_recording(char *bytes, size_t size) {
  uint64_t choice = seal_moments(bytes, size);
  struct source end;
  struct source peak;
  struct message failure;
  if (!read_as_file(&end, bytes, size)) return;
  assert(read_as_file(&peak, bytes, size));
  source_seek(&peak, peak.replay->program, peak.replay->program->peak, &failure);
  struct process_list list = {.processes = {.count = 0}};
  list_recorded_programs(&list, end.replay);
  free(list.processes.items);
  run_job(&peak, &end, choice);
}

static void fuzz_core(const void *bytes, size_t size) {
  FILE *file = fdopen(memfd_create("core", 0), "w+");
  assert(file && fwrite(bytes, size, 1, file) == 1 && fseek(file, 0, SEEK_SET) == 0);
  struct source first;
  struct source second;
  struct message failure;
  if (source_read(&first, file, "input", &failure)) {
    rewind(file);
    assert(source_read(&second, file, "input", &failure));
    run_job(&first, &second, snapshot_checksum(first.snapshot.header));
  }
  fclose(file);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
  void *copy = memcpy(must_have(malloc(size + 1)), data, size);
  if (size > 0 && data[0] == ELFMAG0)
    fuzz_core(copy, size);
  else if (size > 0 && data[0] == RECORDING_MAGIC[0])
    fuzz_recording(copy, size);
  else
    fuzz_snapshot(copy, size);
  free(copy);
  return 0;
}
