#include "heapdump/blocks/asking.h"
#include "render/style.h"

#include <inttypes.h>

#define ROW damage_row
static const struct column damage_columns[] = {
    {"kind", NULL, VALUE_TEXT, AT(kind)},           {"summary", NULL, VALUE_TEXT, AT(summary)},
    {"address", NULL, VALUE_ADDRESS, AT(address)},  {"length", NULL, VALUE_BYTES, AT(length)},
    {"rerun", NULL, VALUE_TEXT, AT(rerun_options)}, {.key = NULL},
};
#undef ROW

static void prepare(struct job *job) {
  if (summary_of(job)->process.mode == REGION_MODE_UNCHECKED)
    errx(EXIT_FAILURE,
         "a library built with --disable-secure has no canaries; use the usual build");
  job_ask(job, (struct question){.kind = ASK_DAMAGE});
  job->has_failed = job->inspection.damage.count > 0 || job->inspection.totals.broken_pages > 0;
}

static void print_damage(FILE *out, const struct damage_row *damage, uint64_t pid) {
  const struct block_row *block = &damage->block;
  fprintf(out, ALERT "==%" PRIu64 "== heapward: ERROR: %s\n" STRONG "%s\n", pid, damage->kind,
          damage->summary);
  fprintf(out, "  address 0x%" PRIx64, damage->address);
  if (block->address)
    fprintf(out, ", block 0x%" PRIx64 ", offset %" PRId64, block->address,
            (int64_t)(damage->address - block->address));
  if (block->site) fprintf(out, ", site %012" PRIx64, block->site);
  fputc('\n', out);
  print_block_history(out, block);
  if (block->bytes.count > 0) fputs(HEADING "Memory, with the bad bytes in brackets\n", out);
  print_bytes(out, &block->bytes, damage->address, MAX(damage->length, 1));
  if (damage->rerun_options[0])
    fprintf(out, "To learn more, run the program with " STRONG "HEAPWARD_OPTIONS=%s\n",
            damage->rerun_options);
  fputc('\n', out);
}

static void write_text(const struct job *job) {
  const struct inspection *inspection = &job->inspection;
  size_t shown = MIN(inspection->damage.count, job->request.limit);
  for (size_t i = 0; i < shown; i++)
    print_damage(job->out, &inspection->damage.items[i], summary_of(job)->process.pid);
  uint64_t found = inspection->damage.count + inspection->totals.unlisted;
  uint64_t checked = excess(inspection->totals.live_blocks, inspection->totals.missing_blocks);
  fprintf(job->out, STRONG "%s in %s and the freed ones",
          found ? format_amount(found, "error").text : "No damage",
          format_amount(checked, "live block").text);
  if (shown < inspection->damage.count)
    fprintf(job->out, "; --limit all shows %s", format_count(inspection->damage.count).text);
  fputs(".\n", job->out);
  print_notes(job->out, finding_notes(job));
}

static void write_json(const struct job *job) {
  const struct inspection *inspection = &job->inspection;
  struct json json = json_begin_findings(job);
  json_open(&json, "errors", '[');
  for (size_t i = 0; i < MIN(inspection->damage.count, job->request.limit); i++) {
    const struct damage_row *damage = &inspection->damage.items[i];
    json_open(&json, NULL, '{');
    json_fields(&json, damage_columns, 0, damage);
    if (damage->block.address)
      json_block(&json, "block", &damage->block);
    else
      json_string(&json, "block", NULL);
    json_close(&json, '}');
  }
  json_close(&json, ']');
  json_end_document(&json, finding_notes(job));
}

const struct command verify_command = {
    .name = "verify",
    .usage = {"verify HEAP", "every damaged canary, poison and link"},
    .operands = ONE_HEAP,
    .flags = FLAG_LIMIT,
    .formats = {TEXT_FORMAT(write_text), JSON_FORMAT(write_json)},
    .prepare = prepare,
};
