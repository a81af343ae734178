#include "heapdump/blocks/asking.h"

#include "render/cli.h"
#include "render/style.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <unistd.h>

static int progress_width;

static void show_progress(uint64_t percent) {
  progress_width = fprintf(stderr, "\rheapdump: reading the blocks, %" PRIu64 "%%", percent);
}

bool job_try_asking(struct job *job, struct question question, struct message *failure) {
  enum { BLOCKS_THAT_TAKE_TIME = 200000 };
  const struct target *target = &job->targets.items[0];
  bool shows_progress =
      isatty(STDERR_FILENO) && target->summary.totals.usage.live_blocks >= BLOCKS_THAT_TAKE_TIME;
  if (shows_progress) show_progress(0);
  bool answered = inspect(&job->inspection, &target->source, &target->summary, question,
                          shows_progress ? show_progress : NULL, failure);
  if (shows_progress) fprintf(stderr, "\r%*s\r", progress_width, "");
  return answered;
}

void job_ask(struct job *job, struct question question) {
  struct message failure;
  if (!job_try_asking(job, question, &failure)) die(&failure);
}

uint64_t parse_address(const char *text, const char *wanted) {
  char *end = NULL;
  errno = 0;
  uint64_t address = strtoull(text, &end, 16);
  if (!isxdigit((unsigned char)text[0]) || *end || errno)
    die_of_usage("'%s' is not %s", text, wanted);
  return address;
}

struct json json_begin_findings(const struct job *job) {
  struct json json = json_begin_document(job->out, summary_of(job));
  json_inspection(&json, &job->inspection);
  return json;
}

struct notes finding_notes(const struct job *job) {
  return with_inspection_notes(all_notes(summary_of(job)), &job->inspection);
}

void print_whereabouts(const struct job *job, uint64_t address) {
  const struct inspection *inspection = &job->inspection;
  FILE *out = job->out;
  fprintf(out, STRONG "0x%" PRIx64 " is ", address);
  if (inspection->blocks.count == 0) {
    fputs(inspection->is_in_heap ? "in the heap, but in no block.\n" : "not in the heap.\n", out);
    return;
  }
  const struct block_row *block = inspection->blocks.items;
  uint64_t offset = address - block->address;
  if (offset == 0)
    fputs("the start of", out);
  else if (address < block->address)
    fprintf(out, "%s before the start of", format_amount(-offset, "byte").text);
  else if (offset >= block->size)
    fprintf(out, "%s after the end of", format_amount(offset - block->size, "byte").text);
  else
    fprintf(out, "%s inside", format_amount(offset, "byte").text);
  fprintf(out, " %s", name_block(block).text);
  if (offset != 0) fprintf(out, " at 0x%" PRIx64, block->address);
  fputs(".\n", out);
}

void json_found_block(struct json *json, const struct inspection *inspection) {
  if (inspection->blocks.count > 0)
    json_block(json, "block", inspection->blocks.items);
  else
    json_string(json, "block", NULL);
}
