// heaptop: the command line.
#include "config.h"
#include "heaptop/child.h"
#include "heaptop/run.h"
#include "heaptop/terminal.h"
#include "heaptop/transcript.h"
#include "heaptop/views.h"
#include "render/cli.h"
#include "render/style.h"

#include <getopt.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { LAST_OUTPUT_LINES = 40, MOMENTS_PER_SECOND = 10 };

static const struct option flags[] = {
    {"delay", required_argument, NULL, 'd'},
    {"batch", no_argument, NULL, 'b'},
    {"count", required_argument, NULL, 'n'},
    {"view", required_argument, NULL, 'v'},
    {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'V'},
    {NULL, 0, NULL, 0},
};

static void print_usage(void) {
  fputs("usage: heaptop [OPTIONS] [PID or FILE]\n"
        "       heaptop [OPTIONS] -- PROGRAM [ARGS]\n"
        "Watches the heap of a program that runs under Heapward, without stopping it,\n"
        "or starts one, or shows a snapshot or a core, or replays a recording.\n"
        "With no operand, it offers the processes to choose from. Press ? for the keys.\n"
        "\n"
        "  -d, --delay SECONDS  between samples; the default is 1\n"
        "  -b, --batch          print plain text, for scripts and logs\n"
        "  -n, --count COUNT    end after this many samples\n"
        "  -v, --view NAME      ",
        stdout);
  print_view_names(stdout, " or ");
  puts("\n  -h, --help\n  -V, --version");
}

static int parse_view(const char *name) {
  for (int i = 0; i < TABS; i++)
    if (strcasecmp(name, views[i]->name) == 0) return i;
  MEMSTREAM(names);
  print_view_names(names.stream, " or ");
  die_of_usage("--view takes %s, not '%s'", memstream_text(&names), name);
}

// A process id or a file that is no program is an operand, also after "--".
static bool names_program(char *const *words) {
  uint32_t pid = 0;
  struct stat file;
  if (words[1]) return true;
  if (parse_id(words[0], &pid) || strcmp(words[0], "-") == 0) return false;
  return stat(words[0], &file) != 0 || S_ISDIR(file.st_mode) || access(words[0], X_OK) == 0;
}

int main(int count, char **arguments) {
  style_init();
  struct settings settings = {.delay_ns = 0};
  size_t words_after_dashes = count_words_after_dashes(count, arguments);
  bool batch = false;
  for (int flag; (flag = getopt_long(count, arguments, ":d:bn:v:hV", flags, NULL)) != -1;) {
    switch (flag) {
    case 'd': settings.delay_ns = parse_seconds_as_ns("-d", optarg); break;
    case 'b': batch = true; break;
    case 'n': settings.count = parse_count("-n", optarg); break;
    case 'v':
      settings.tab = parse_view(optarg);
      settings.tab_is_chosen = true;
      break;
    case 'h': print_usage(); flush_and_exit();
    case 'V': puts("heaptop " PACKAGE_VERSION); flush_and_exit();
    default: die_of_flag(flag, arguments);
    }
  }
  char **operands = arguments + optind;
  bool starts_program = words_after_dashes > 0 && words_after_dashes == (size_t)(count - optind) &&
                        names_program(operands);
  if (count - optind > 1 && !starts_program)
    die_of_usage("'%s' is one operand too many; a program to start goes after --", operands[1]);

  static struct watch watch;
  struct source source;
  struct message failure;
  if (starts_program) {
    if (!batch) terminal_check();
    child_start(operands, !batch, &source);
    atexit(child_stop);
    settings.starts_fast = settings.delay_ns == 0 && settings.count == 0;
    if (!settings.tab_is_chosen && snapshot_process(&source.snapshot).mode != REGION_MODE_UNCHECKED)
      settings.tab = parse_view("sites");
  } else if (operands[0] && !source_open(&source, operands[0], &failure)) {
    die(&failure);
  }
  if (operands[0]) watch_open(&watch, &source);
  if (settings.delay_ns == 0)
    settings.delay_ns = NS_PER_SECOND / (watch.source.replay ? MOMENTS_PER_SECOND : 1);
  (batch ? run_batch : run_interactive)(&settings, &watch);
  watch_close(&watch);
  child_stop();
  transcript_print(stdout, LAST_OUTPUT_LINES);
  return EXIT_SUCCESS;
}
