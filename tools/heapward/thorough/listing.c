#include "heapward/thorough/listing.h"

#include "base/hunt_record.h"
#include "heapward/message.h"

#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#ifdef __x86_64__
#define WITH_PADDING ", and a watch on their padding"
#else
#define WITH_PADDING ", but not on their padding"
#endif

static const struct {
  const char *name, *coverage;
} methods[] = {
    [METHOD_BELOW] = {"below", "guards before blocks"},
    [METHOD_EXACT] = {"exact", "guards after blocks, to the byte"},
    [METHOD_WATCH] = {"watch", "guards after aligned blocks"},
    [METHOD_WATCH_ALL] = {"watch-all", "guards after aligned blocks" WITH_PADDING},
};

// A caller that collects standard error in a pipe of its own takes any output there for a failure.
static bool may_chat(const struct command_line *line) {
  struct stat out, errors;
  if (line->quiet || line->verbose || fstat(STDERR_FILENO, &errors) != 0) return line->verbose;
  if (!S_ISFIFO(errors.st_mode) && !S_ISSOCK(errors.st_mode)) return true;
  return fstat(STDOUT_FILENO, &out) == 0 && out.st_dev == errors.st_dev &&
         out.st_ino == errors.st_ino;
}

static bool is_json(const struct hunt *hunt) { return hunt->line->options->log_format == LOG_JSON; }

static bool may_give_notice(const struct hunt *hunt) {
  bool spoils_json = is_json(hunt) && !hunt->line->options->log_path[0] && !isatty(STDERR_FILENO);
  return may_chat(hunt->line) && !spoils_json;
}

void listing_announce(const struct hunt *hunt, const struct input *input) {
  if (!may_give_notice(hunt)) return;
  complain("%s will run two to four times, so its side effects will repeat.",
           hunt->line->command[0]);
  complain("only the first run's output is shown%s.",
           input->kind == INPUT_TERMINAL ? ", and only that run can read the terminal" : "");
}

void listing_show_progress(const struct hunt *hunt) {
  if (hunt->run_count > 0 && may_give_notice(hunt) &&
      (isatty(STDERR_FILENO) || hunt->line->verbose))
    complain("run %u: %s", hunt->run_count + 1,
             methods[hunt->runs[hunt->run_count].method].coverage);
}

// The program could write to the log too, so only the library's colours get through as they are.
static void put_text(FILE *out, const char *text, bool colour) {
  while (*text) {
    size_t style = strncmp(text, "\033[", 2) == 0 ? 2 + strspn(text + 2, "0123456789;") : 0;
    if (*text == '\n' || (style && text[style] == 'm')) {
      if (colour || !style) fwrite(text, 1, style + 1, out);
      text += style + 1;
      continue;
    }
    size_t length = 1 + strcspn(text + 1, "\n\033");
    struct text piece = text_in(must_have(malloc(4 * length + 1)), 4 * length + 1);
    text_add_printable(&piece, text, length);
    fputs(piece.bytes, out);
    free(piece.bytes);
    text += length;
  }
}

static bool takes_colour(FILE *out) {
  const char *refusal = getenv("NO_COLOR"), *terminal = getenv("TERM");
  return isatty(fileno(out)) && !(refusal && refusal[0]) &&
         !(terminal && !strcmp(terminal, "dumb"));
}

static bool was_upset(const struct hunt *hunt, const struct run *run) {
  const struct run *last = &hunt->runs[hunt->run_count - 1];
  return run->method == METHOD_EXACT && run_strayed(hunt, run) && !run_strayed(hunt, last);
}

static void put_signal(FILE *out, int number) {
#if __GLIBC_PREREQ(2, 32)
  fprintf(out, "ended by SIG%s", sigabbrev_np(number) ?: "RT");
#else
  fprintf(out, "ended by signal %d (%s)", number, strsignal(number));
#endif
}

static void put_ending(FILE *out, const struct hunt *hunt, const struct run *run) {
  int status = run->outcome.status;
  if (run->outcome.interruption)
    fputs("interrupted", out);
  else if (was_upset(hunt, run))
    fputs("cut short, since the program needs aligned blocks", out);
  else if (run->outcome.timed_out)
    fputs("stopped, since it took far longer than the first", out);
  else if (WIFSIGNALED(status))
    put_signal(out, WTERMSIG(status));
  else
    fprintf(out, "exit status %d", WEXITSTATUS(status));
}

static void put_share(FILE *out, const struct reach *reach) {
  if (reach->blocks > 0)
    fprintf(out, "%" PRIu64 " of %" PRIu64 " guarded, ", reach->guarded_blocks, reach->blocks);
}

static size_t count_unconfirmed(const struct hunt *hunt) {
  size_t count = 0;
  for (size_t i = 0; i < hunt->findings.count; i++)
    count +=
        !hunt->findings.items[i].is_trusted && hunt->findings.items[i].type != RECORD_UNCERTAIN;
  return count;
}

static void put_place(FILE *out, const char *label, const struct finding *finding) {
  char *line = formatted("%6s %s %s\n", label, finding->kind, finding->place);
  put_text(out, line, false);
  free(line);
}

static void put_caveats(FILE *out, const struct hunt *hunt, size_t bugs) {
  const struct run *last = &hunt->runs[hunt->run_count - 1];
  if (hunt->runs[0].outcome.left_children)
    fputs("Some of its processes were still running, and were not waited for.\n", out);
  if (hunt->runs[0].reach.crashes > 0 && bugs == 0)
    fputs("A process crashed, with no sign of the heap as the cause. --gdb shows where.\n", out);
  if (last->outcome.interruption)
    fputs("The hunt is incomplete.\n", out);
  else if (run_strayed(hunt, last))
    fputs("The program did not repeat its first run, so the later ones may have covered less.\n",
          out);
  if (count_unconfirmed(hunt) == 0) return;
  fprintf(out, "What showed only while blocks were misaligned is not counted%s\n",
          hunt->line->verbose ? ":" : "; --verbose lists it.");
  for (size_t i = 0; hunt->line->verbose && i < hunt->findings.count; i++)
    if (!hunt->findings.items[i].is_trusted && hunt->findings.items[i].type != RECORD_UNCERTAIN)
      put_place(out, "?", &hunt->findings.items[i]);
}

static void put_summary(FILE *out, const struct hunt *hunt, size_t bugs) {
  fprintf(out, "%s==%d== heapward: ", bugs > 0 ? "\n" : "", getpid());
  if (bugs > 0)
    fprintf(out, "SUMMARY: %zu distinct bug%s", bugs, bugs == 1 ? "" : "s");
  else
    fputs("no heap bugs found", out);
  fprintf(out, " in %u run%s\n", hunt->run_count, hunt->run_count == 1 ? "" : "s");
  for (size_t i = 0, number = 0; i < hunt->findings.count; i++) {
    char label[24];
    if (!finding_is_bug(&hunt->findings.items[i])) continue;
    snprintf(label, sizeof label, "%zu.", ++number);
    put_place(out, label, &hunt->findings.items[i]);
  }
  if (hunt->line->quiet) return;
  unsigned processes = MAX(hunt->runs[0].reach.processes, 1);
  fprintf(out,
          "Checked in %u process%s: frees, use after free, libc calls, uninitialised output%s.\n",
          processes, processes == 1 ? "" : "es", hunt->line->options->leaks ? ", leaks" : "");
  for (const struct run *run = hunt->runs; run < hunt->runs + hunt->run_count; run++) {
    fprintf(out, "  run %td: %s", run + 1 - hunt->runs, methods[run->method].coverage);
    if (run->pursued > 0)
      fprintf(out, "; all blocks of %zu suspect site%s", run->pursued,
              run->pursued == 1 ? "" : "s");
    fputs(" (", out);
    put_share(out, &run->reach);
    put_ending(out, hunt, run);
    fputs(")\n", out);
  }
  if (hunt->runs[0].reach.guarded_blocks < hunt->runs[0].reach.blocks)
    fputs("Blocks without a guard were checked for writes, but not for reads. "
          "--mode=guard guards them all.\n",
          out);
  put_caveats(out, hunt, bugs);
}

static void put_json_summary(FILE *out, const struct hunt *hunt, size_t bugs) {
  fprintf(out,
          "{\"type\":\"summary\",\"pid\":%d,\"summary\":\"%zu distinct bug%s\",\"distinct\":%zu,"
          "\"unconfirmed\":%zu,\"interrupted\":%s,\"runs\":[",
          getpid(), bugs, bugs == 1 ? "" : "s", bugs, count_unconfirmed(hunt),
          hunt->runs[hunt->run_count - 1].outcome.interruption ? "true" : "false");
  for (const struct run *run = hunt->runs; run < hunt->runs + hunt->run_count; run++) {
    int status = run->outcome.status;
    fprintf(out, "%s{\"method\":\"%s\",\"%s\":%d,\"strayed\":%s,", run > hunt->runs ? "," : "",
            methods[run->method].name, WIFSIGNALED(status) ? "signal" : "status",
            WIFSIGNALED(status) ? WTERMSIG(status) : WEXITSTATUS(status),
            run_strayed(hunt, run) ? "true" : "false");
    fprintf(out, "\"blocks\":%" PRIu64 ",\"guarded_blocks\":%" PRIu64 "}", run->reach.blocks,
            run->reach.guarded_blocks);
  }
  fputs("]}\n", out);
}

static FILE *open_log(const char *pattern) {
  char bytes[2 * OPTION_PATH_BYTES];
  struct text path = text_in(bytes, sizeof bytes);
  options_expand_path(&path, pattern);
  int file = open(path.bytes, O_WRONLY | O_APPEND | O_CREAT | O_NOCTTY | O_CLOEXEC, 0600);
  return file < 0 ? NULL : fdopen(file, "a");
}

// A single run needs to be told where the guard belongs.
static void put_gdb_command(FILE *out, const struct hunt *hunt, const struct finding *finding) {
  static const struct {
    const char *kind, *flags;
  } needs[] = {{"heap-buffer-overflow", " --guard-align=1 --no-auto-guard"},
               {"heap-buffer-underflow", " --guard-side=below"},
               {"heap-use-after-free", ""}};
  for (size_t i = 0; i < COUNT_OF(needs) && finding->site && !hunt->line->quiet; i++)
    if (strcmp(finding->kind, needs[i].kind) == 0)
      fprintf(out,
              "\nTo look at it in gdb:\n    heapward --gdb --guard-site=%012" PRIx64 "%s PROGRAM\n",
              finding->site, needs[i].flags);
}

static size_t write_to(FILE *out, const struct hunt *hunt) {
  size_t bugs = 0;
  for (size_t i = 0; i < hunt->findings.count; i++) {
    const struct finding *finding = &hunt->findings.items[i];
    if (!finding_is_bug(finding)) continue;
    if (bugs++ > 0 && !is_json(hunt)) fputc('\n', out);
    put_text(out, is_json(hunt) ? finding->json : finding->text, takes_colour(out));
    if (!is_json(hunt) && !hunt->line->options->gen_suppressions)
      put_gdb_command(out, hunt, finding);
  }
  if (is_json(hunt))
    put_json_summary(out, hunt, bugs);
  else if (bugs > 0 || (out == stderr ? may_chat(hunt->line) : !hunt->line->quiet))
    put_summary(out, hunt, bugs);
  return bugs;
}

size_t listing_write(const struct hunt *hunt) {
  const char *pattern = hunt->line->options->log_path;
  if (pattern[0]) {
    FILE *log = open_log(pattern);
    size_t bugs = log ? write_to(log, hunt) : 0;
    if (log && fclose(log) == 0) return bugs;
    complain("cannot write to the log %s: %m", pattern);
  }
  return write_to(stderr, hunt);
}
