// heaptop: the command line.
#include "common/style.h"
#include "common/units.h"
#include "config.h"
#include "heaptop/views.h"

#include <getopt.h>
#include <string.h>

static const char usage[] =
    "usage: heaptop [OPTIONS] [PID or FILE]\n"
    "Watches the heap of a program that runs under Heapward, without stopping it.\n"
    "With no operand, it offers the processes to choose from. Press ? for the keys.\n"
    "\n"
    "  -d, --delay SECONDS  between samples; the default is 1\n"
    "  -b, --batch          print plain text, for scripts and logs\n"
    "  -n, --count COUNT    end after this many samples\n"
    "  -v, --view NAME      classes, threads, map, sites or errors\n"
    "  -h, --help\n"
    "  -V, --version\n";

static const struct option flags[] = {
    {"delay", required_argument, NULL, 'd'},
    {"batch", no_argument, NULL, 'b'},
    {"count", required_argument, NULL, 'n'},
    {"view", required_argument, NULL, 'v'},
    {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'V'},
    {NULL, 0, NULL, 0},
};

static enum view parse_view(const char *name) {
  for (enum view view = VIEW_CLASSES; view < VIEW_PICKER; view++)
    if (strcasecmp(name, views[view].title) == 0) return view;
  die_of_usage("--view takes classes, threads, map, sites or errors, not '%s'", name);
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
      settings.view = parse_view(optarg);
      settings.view_is_chosen = true;
      break;
    case 'h': answer_and_exit(usage);
    case 'V': answer_and_exit("heaptop " PACKAGE_VERSION "\n");
    default: die_of_flag(flag, arguments);
    }
  }
  if (count - optind > 1) die_of_usage("'%s' is one operand too many", arguments[optind + 1]);
  settings.operand = arguments[optind];

  static struct watch watch;
  struct source source;
  struct failure failure;
  if (settings.operand) {
    if (!source_open(&source, settings.operand, &failure)) die(&failure);
    watch_open(&watch, &source);
  }
  (batch ? run_batch : run_screen)(&settings, &watch);
  watch_close(&watch);
  return EXIT_SUCCESS;
}
