#include "heapdump/blocks/asking.h"
#include "render/style.h"

#include <inttypes.h>

static uint64_t address_of(const struct job *job) {
  return parse_address(job->request.operands[1], "an address such as 0x7f3a12c04010");
}

static void prepare(struct job *job) {
  job_ask(job, (struct question){ASK_BLOCK, .address = address_of(job)});
  job->has_failed = job->inspection.blocks.count == 0;
}

static void print_block(FILE *out, const struct block_row *block) {
  fputs(block->allocator     ? "From "
        : block->is_live     ? "In the hands of free or realloc"
        : block->quarantined ? "In quarantine"
                             : "Free for reuse",
        out);
  if (block->allocator) fputs(block->allocator, out);
  if (block->guarded) fputs("; guarded", out);
  if (block->site) fprintf(out, "; site %012" PRIx64, block->site);
  fputc('\n', out);
  print_block_history(out, block);
  if (block->bytes.count == 0) return;
  fputs(block->is_live ? HEADING "First bytes\n"
                       : HEADING "First bytes, as the allocator left them\n",
        out);
  print_bytes(out, &block->bytes, 0, 0);
}

static void write_text(const struct job *job) {
  print_whereabouts(job, address_of(job));
  if (job->inspection.blocks.count > 0) print_block(job->out, job->inspection.blocks.items);
  print_notes(job->out, finding_notes(job));
}

static void write_json(const struct job *job) {
  struct json json = json_begin_findings(job);
  json_string(&json, "address", figure_of("0x%" PRIx64, address_of(job)).text);
  json_flag(&json, "in_heap", job->inspection.is_in_heap);
  json_found_block(&json, &job->inspection);
  json_end_document(&json, finding_notes(job));
}

const struct command block_command = {
    .name = "block",
    .usage = {"block HEAP ADDR", "the block at an address: state, size, stacks and bytes"},
    .operands = {2, 1, .missing = "a process id or a core file, and an address"},
    .formats = {TEXT_FORMAT(write_text), JSON_FORMAT(write_json)},
    .prepare = prepare,
};
