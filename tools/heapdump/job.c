#include "heapdump/job.h"

#include "render/cli.h"
#include "render/csv.h"
#include "render/findings.h"
#include "render/notes.h"
#include "symbols/resolver.h"

void job_add_source(struct source *source, void *job) {
  *ARRAY_APPEND(((struct job *)job)->targets) = (struct target){.source = *source};
}

void job_summarise(struct job *job) {
  for (size_t i = 0; i < job->targets.count; i++) {
    struct target *target = &job->targets.items[i];
    struct source *source = &target->source;
    summarise(&target->summary, source, resolver_open(&source->snapshot, source->pid));
  }
}

static void warn_of_notes(const struct job *job, const struct summary *summary) {
  struct notes notes =
      with_inspection_notes((job->shows_sites ? site_notes : all_notes)(summary), &job->inspection);
  for (size_t i = 0; i < notes.lines.count; i++) warnx("note: %s", notes.lines.items[i].text);
  free(notes.lines.items);
}

void job_write(struct job *job, const char *path) {
  static struct output output; // its stream may be flushed by exit
  const struct format *format = job->request.format;
  struct message failure;
  if (!output_open(&output, path, format->traits & FORMAT_STYLED ? OUTPUT_TEXT : OUTPUT_DATA,
                   &failure))
    die(&failure);
  if (format->binary && output.is_terminal)
    die_of_usage("%s is binary, so it needs -o FILE or a pipe", format->binary);
  job->out = output.stream;
  job->width = output.width;
  job->coloured = output.coloured;
  format->write(job);
  if (!output_close(&output, &failure)) die(&failure);
  if (format->traits & FORMAT_HAS_NOTES) return;
  for (size_t i = 0; i < job->targets.count; i++)
    warn_of_notes(job, &job->targets.items[i].summary);
}

void job_release(struct job *job) {
  for (size_t i = 0; i < job->targets.count; i++) {
    struct target *target = &job->targets.items[i];
    resolver_close(target->summary.resolver);
    summary_release(&target->summary);
    source_close(&target->source);
  }
  free(job->targets.items);
  table_release(&job->table);
  heap_map_release(&job->map);
  inspection_release(&job->inspection);
}

void write_table_csv(const struct job *job) { print_csv(job->out, &job->table); }
