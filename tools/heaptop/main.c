// heaptop: the command line.
#include "config.h"
#include "heaptop/run.h"
#include "heaptop/views.h"
#include "render/cli.h"
#include "render/style.h"

#include <getopt.h>
#include <string.h>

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
        "Watches the heap of a program that runs under Heapward, without stopping it.\n"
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

int main(int count, char **arguments) {
  style_init();
  struct settings settings = {.delay_ns = NS_PER_SECOND};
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
  if (count - optind > 1) die_of_usage("'%s' is one operand too many", arguments[optind + 1]);

  static struct watch watch;
  struct source source;
  struct message failure;
  if (arguments[optind]) {
    if (!source_open(&source, arguments[optind], &failure)) die(&failure);
    watch_open(&watch, &source);
  }
  (batch ? run_batch : run_interactive)(&settings, &watch);
  watch_close(&watch);
  return EXIT_SUCCESS;
}
