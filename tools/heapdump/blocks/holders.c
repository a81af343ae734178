#include "heapdump/blocks/asking.h"
#include "render/describe.h"
#include "render/style.h"

#include <inttypes.h>
#include <string.h>

#define ROW link_row
static const struct column link_columns[] = {
    {"position", NULL, VALUE_NUMBER, AT(position)},
    {"pointer_offset", NULL, VALUE_BYTES, AT(pointer_offset)},
    {"address", NULL, VALUE_ADDRESS, AT(address)},
    {"size", NULL, VALUE_BYTES, AT(size)},
    {"site", NULL, VALUE_SITE_ID, AT(site)},
    {"frames", NULL, VALUE_STACK, AT(stack)},
    {.key = NULL},
};
#undef ROW

// Digits without 0x are a site if there is such a one, and otherwise an address.
static struct question question_of(const struct job *job) {
  const char *text = job->request.operands[1];
  uint64_t number = parse_address(
      text, "an address such as 0x7f3a12c04010, or a site as 'heapdump sites' shows it");
  return (struct question){ASK_HOLDERS, .address = number,
                           .site = strpbrk(text, "xX") ? 0 : number};
}

static bool is_about_site(const struct inspection *inspection) {
  return inspection->blocks.count == 0 && inspection->totals.asked_blocks > 0;
}

static void prepare(struct job *job) {
  const struct inspection *inspection = &job->inspection;
  job_ask(job, question_of(job));
  if (question_of(job).site && !inspection->is_in_heap && !is_about_site(inspection))
    errx(EXIT_FAILURE,
         "no live block is of the site %s, or at that address; 'heapdump sites' lists "
         "the sites",
         job->request.operands[1]);
  job->has_failed = inspection->totals.asked_blocks == 0;
}

static void print_root(FILE *out, const struct chain_row *chain) {
  fputs(HEADING, out);
  if (chain->root == ROOT_GLOBAL && chain->symbol) {
    fprintf(out, "The global %s", chain->symbol);
    if (chain->symbol_offset > 0) fprintf(out, "+%" PRIu64, chain->symbol_offset);
  } else if (chain->root == ROOT_GLOBAL) {
    fprintf(out, "A global at offset 0x%" PRIx64, chain->address - chain->mapping);
  } else if (chain->root == ROOT_MAPPING) {
    fprintf(out, "The mapping at 0x%" PRIx64, chain->mapping);
  } else {
    fprintf(out, "%s of thread %" PRIu64, chain->root == ROOT_STACK ? "The stack" : "A register",
            chain->tid);
    if (chain->thread_name) fprintf(out, " \"%s\"", chain->thread_name);
  }
  fputs(PLAIN, out);
  if (chain->module) fprintf(out, " in %s", basename(chain->module));
  if (chain->root == ROOT_MAPPING) fputs(" (thread-local variables, or the program's own)", out);
  if (chain->address) fprintf(out, ", at 0x%" PRIx64, chain->address);
}

static uint64_t caller_of(const struct link_row *link) {
  return link->stack.depth > 0 ? link->stack.frames[0] : 0;
}

// Of a long list, the ends say it all.
static bool is_inside_run(const struct chain_row *chain, size_t index) {
  enum { SHOWN_AT_EACH_END = 2 };
  if (index < SHOWN_AT_EACH_END || index + SHOWN_AT_EACH_END >= chain->link_count) return false;
  for (size_t i = index - SHOWN_AT_EACH_END; i <= index + SHOWN_AT_EACH_END; i++)
    if (caller_of(&chain->links[i]) != caller_of(&chain->links[index])) return false;
  return true;
}

static void print_chain(const struct job *job, const struct chain_row *chain) {
  enum { LEAST_LABEL = 30 };
  FILE *out = job->out;
  fputc('\n', out);
  print_root(out, chain);
  if (is_about_site(&job->inspection))
    fprintf(out, ", holds %s in %s%s", format_bytes(chain->bytes).text,
            format_amount(chain->blocks, "block").text, chain->blocks > 1 ? "; the nearest" : "");
  fputs(":\n", out);
  for (uint64_t i = 0, shown = 0; i < chain->link_count; i++) {
    const struct link_row *link = &chain->links[i];
    if (is_inside_run(chain, i)) continue;
    if (link->position > shown + 1)
      fprintf(out, FAINT "         ... %s ...\n",
              format_amount(link->position - shown - 1, "more block").text);
    shown = link->position;
    int used = fprintf(out, "%8s -> 0x%" PRIx64 " %9s  ",
                       i > 0 ? figure_of("+%" PRIu64, link->pointer_offset).text : "",
                       link->address, format_bytes(link->size).text);
    print_stack_label(out, &link->stack, MAX(job->width - used, LEAST_LABEL));
    fputc('\n', out);
  }
}

static void write_text(const struct job *job) {
  const struct inspection *inspection = &job->inspection;
  const struct answer_end *totals = &inspection->totals;
  if (is_about_site(inspection))
    fprintf(job->out, STRONG "Site %012" PRIx64 " has %s.\n", question_of(job).site,
            format_amount(totals->asked_blocks, "live block").text);
  else
    print_whereabouts(job, question_of(job).address);
  size_t shown = MIN(inspection->chains.count, job->request.limit);
  for (size_t i = 0; i < shown; i++) print_chain(job, &inspection->chains.items[i]);
  if (shown < inspection->chains.count)
    fprintf(job->out, "\n%s; --limit all shows them.\n",
            format_amount(inspection->chains.count - shown, "more holder").text);
  if (totals->unlisted > 0)
    fprintf(job->out, "%s left out.\n", format_amount(totals->unlisted, "further pointer").text);
  if (totals->asked_blocks > 0 && inspection->chains.count == 0)
    fputs(totals->kept_blocks > 0
              ? "No chain of pointers leads there, but a heap that the program made holds it.\n"
              : ALERT "No chain of pointers leads there: this is a leak.\n",
          job->out);
  print_notes(job->out, finding_notes(job));
}

static void json_chain(struct json *json, const struct chain_row *chain) {
  json_open(json, NULL, '{');
  json_open(json, "root", '{');
  json_string(json, "kind", chain->root_name);
  json_string(json, "name", chain->root == ROOT_GLOBAL ? chain->symbol : chain->thread_name);
  json_count(json, "offset", chain->symbol_offset);
  json_string(json, "module", chain->module);
  json_count(json, "tid", chain->tid);
  json_string(json, "address",
              chain->address ? figure_of("0x%" PRIx64, chain->address).text : NULL);
  json_close(json, '}');
  json_number(json, "held_blocks", chain->blocks);
  json_number(json, "held_bytes", chain->bytes);
  json_number(json, "length", chain->length);
  json_open(json, "links", '[');
  for (size_t i = 0; i < chain->link_count; i++)
    json_object(json, NULL, link_columns, 0, &chain->links[i]);
  json_close(json, ']');
  json_close(json, '}');
}

static void write_json(const struct job *job) {
  const struct inspection *inspection = &job->inspection;
  struct json json = json_begin_findings(job);
  json_found_block(&json, inspection);
  json_number(&json, "live_blocks", inspection->totals.asked_blocks);
  json_open(&json, "chains", '[');
  for (size_t i = 0; i < MIN(inspection->chains.count, job->request.limit); i++)
    json_chain(&json, &inspection->chains.items[i]);
  json_close(&json, ']');
  json_end_document(&json, finding_notes(job));
}

const struct command holders_command = {
    .name = "holders",
    .usage = {"holders HEAP X", "what keeps alive the block at address X, or those of site X"},
    .operands = {2, 1, .missing = "a process id or a core file, and an address or a site"},
    .flags = FLAG_LIMIT,
    .formats = {TEXT_FORMAT(write_text), JSON_FORMAT(write_json)},
    .prepare = prepare,
};
