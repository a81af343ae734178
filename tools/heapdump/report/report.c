// Puts the page together: its files, and the data.
#include "heapdump/blocks/asking.h"
#include "heapdump/commands.h"
#include "heapdump/embed.h"
#include "heapdump/formats.h"
#include "heapdump/report/data.h"
#include "render/cli.h"
#include "render/memstream.h"

#include <string.h>
#include <unistd.h>

EMBED(report_template, "heapdump/report/page/page.html");
EMBED(report_style, "heapdump/report/page/page.css");
EMBED(report_library, "heapdump/report/vendor/flamegraph.js");
EMBED(report_licenses, "heapdump/report/vendor/LICENSES");

// Each imports only from those before it.
#define FOR_EACH_SCRIPT(X) X(elements) X(model) X(timeline) X(flame) X(map) X(tables) X(main)
#define EMBED_SCRIPT(name) EMBED(report_##name##_js, "heapdump/report/page/" #name ".js");
#define SCRIPT_TEXT(name) report_##name##_js,
FOR_EACH_SCRIPT(EMBED_SCRIPT)

static void print_title(const struct job *job) {
  print_markup_text(job->out, summary_of(job)->process.command);
}

static void print_style(const struct job *job) { fputs(report_style, job->out); }
static void print_library(const struct job *job) { fputs(report_library, job->out); }
static void print_licenses(const struct job *job) { print_markup_text(job->out, report_licenses); }

// Without a '<', no name can end the element.
static void print_data(const struct job *job) {
  MEMSTREAM(data);
  write_report_data(data.stream, job);
  for (const char *text = memstream_text(&data); *text;) {
    size_t length = strcspn(text, "<");
    fwrite(text, 1, length, job->out);
    if (text[length]) fputs("\\u003c", job->out);
    text += length + (text[length] != '\0');
  }
}

// The modules become one, so their imports go.
static void print_scripts(const struct job *job) {
  static const char *const scripts[] = {FOR_EACH_SCRIPT(SCRIPT_TEXT)};
  for (size_t i = 0; i < COUNT_OF(scripts); i++) {
    const char *text = scripts[i];
    for (const char *import; (import = strstr(text, "\nimport ")); text = strchr(import, ';') + 1)
      fwrite(text, 1, (size_t)(import - text), job->out);
    fputs(text, job->out);
  }
}

static void write_page(const struct job *job) {
  // In the order of the template.
  static const struct {
    const char *mark;
    void (*print)(const struct job *job);
  } parts[] = {{"@TITLE@", print_title},       {"@STYLE@", print_style},
               {"@LICENSES@", print_licenses}, {"@DATA@", print_data},
               {"@LIBRARY@", print_library},   {"@SCRIPTS@", print_scripts}};
  const char *text = report_template;
  for (size_t i = 0; i < COUNT_OF(parts); i++) {
    const char *mark = strstr(text, parts[i].mark);
    fwrite(text, 1, (size_t)(mark - text), job->out);
    parts[i].print(job);
    text = mark + strlen(parts[i].mark);
  }
  fputs(text, job->out);
}

static void prepare(struct job *job) {
  if (is_standard_output(job->request.output) && isatty(STDOUT_FILENO))
    die_of_usage("a report is a web page, so it needs -o FILE or a pipe");
  // A process would have to be paused for this. In secure mode, sites are only samples.
  struct summary *summary = &job->targets.items[0].summary;
  struct message failure;
  if (!summary->core || summary->process.sample_bytes > 0) return;
  if (job_try_asking(job, (struct question){.kind = ASK_LEAKS}, &failure))
    inspection_share_leaks(&job->inspection, summary);
  else
    warnx("note: the report shows no leaks, since %s", failure.text);
}

const struct command report_command = {
    .name = "report",
    .usage = {"report TARGET", "one HTML page: timeline, flame graph, map and errors"},
    .operands = ONE_TARGET,
    .flags = FLAGS_OF_RECORDINGS,
    .shows_all_programs = true,
    .formats = {{"html", ".html", write_page, .traits = FORMAT_HAS_NOTES}},
    .prepare = prepare,
};
