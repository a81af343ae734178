#include "heapdump/request.h"

#include "common/array.h"
#include "common/failure.h"
#include "common/process.h"
#include "common/units.h"
#include "config.h"

#include <getopt.h>
#include <string.h>
#include <unistd.h>

static const char usage[] =
    "usage: heapdump [COMMAND] [OPTIONS] PID-or-FILE\n"
    "Shows or saves the heap of a program that runs under Heapward, without stopping it.\n"
    "\n"
    "Commands, and their formats besides text and json:\n"
    "  (none) TARGET    the totals and the map\n"
    "  list             the processes under Heapward              csv\n"
    "  stats TARGET     totals, size classes, threads and errors  csv prometheus\n"
    "  map TARGET       segments and pages                        csv svg html\n"
    "  sites TARGET     live memory by allocation stack           csv folded pprof\n"
    "  diff OLD NEW     what grew, by site and size class         csv\n"
    "  save TARGET      write a snapshot, which any command can read later\n"
    "\n"
    "Options:\n"
    "  -f, --format F       the default is text, or what the ending of FILE implies\n"
    "  -o, --output FILE    write this file, whole or not at all\n"
    "      --table NAME     the table for csv: classes, threads, errors or totals in stats;\n"
    "                       sites or classes in diff\n"
    "      --all            stats in prometheus format: every process\n"
    "  -s, --sort KEY       sites: by bytes, blocks or allocations\n"
    "  -n, --limit N        sites, diff: how many sites, or all; text shows 20\n"
    "      --filter TEXT    sites, diff: only stacks that mention TEXT\n"
    "      --every SECONDS  save: a numbered series, until the process ends\n"
    "      --count N        save: end the series after N snapshots\n"
    "  -h, --help\n"
    "  -V, --version\n";

enum { FLAG_TABLE = 1, FLAG_ALL, FLAG_FILTER, FLAG_EVERY, FLAG_COUNT, SITES_IN_TEXT = 20 };

static const struct option flags[] = {
    {"format", required_argument, NULL, 'f'},
    {"output", required_argument, NULL, 'o'},
    {"table", required_argument, NULL, FLAG_TABLE},
    {"all", no_argument, NULL, FLAG_ALL},
    {"sort", required_argument, NULL, 's'},
    {"limit", required_argument, NULL, 'n'},
    {"filter", required_argument, NULL, FLAG_FILTER},
    {"every", required_argument, NULL, FLAG_EVERY},
    {"count", required_argument, NULL, FLAG_COUNT},
    {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'V'},
    {NULL, 0, NULL, 0},
};

// The lists are of words, each followed by a space.
static const struct {
  const char *name;
  size_t operands;
  const char *formats, *flags, *tables;
} commands[] = {
    [COMMAND_OVERVIEW] = {"a PID or file alone", 1, "text json ", "", ""},
    [COMMAND_LIST] = {"list", 0, "text json csv ", "", ""},
    [COMMAND_STATS] = {"stats", 1, "text json csv prometheus ", "table all ",
                       "classes threads errors totals "},
    [COMMAND_MAP] = {"map", 1, "text json csv svg html ", "", ""},
    [COMMAND_SITES] = {"sites", 1, "text json csv folded pprof ", "sort limit filter ", ""},
    [COMMAND_DIFF] = {"diff", 2, "text json csv ", "table limit filter ", "sites classes "},
    [COMMAND_SAVE] = {"save", 1, "text json ", "every count ", ""},
};

static const struct {
  const char *name, *ending;
} formats[] = {
    [FORMAT_TEXT] = {"text", ".txt"},     [FORMAT_JSON] = {"json", ".json"},
    [FORMAT_CSV] = {"csv", ".csv"},       [FORMAT_SVG] = {"svg", ".svg"},
    [FORMAT_HTML] = {"html", ".html"},    [FORMAT_FOLDED] = {"folded", ".folded"},
    [FORMAT_PPROF] = {"pprof", ".pprof"}, [FORMAT_PROMETHEUS] = {"prometheus", ".prom"},
};

static bool is_among(const char *word, const char *words) {
  for (; *words; words = strchr(words, ' ') + 1)
    if (strcspn(words, " ") == strlen(word) && strncmp(words, word, strlen(word)) == 0) return true;
  return false;
}

static void require_among(const char *word, const char *words, const char *what,
                          enum command command) {
  if (!is_among(word, words))
    die_of_usage("%s has no %s '%s' (it has: %.*s)", commands[command].name, what, word,
                 (int)strlen(words) - 1, words);
}

static enum command take_command(struct request *request) {
  if (request->operand_count == 0) die_of_usage("give a command, a process id or a snapshot file");
  const char *word = request->operands[0];
  for (enum command command = COMMAND_LIST; command < COUNT_OF(commands); command++) {
    if (strcmp(word, commands[command].name) != 0) continue;
    request->operands++;
    request->operand_count--;
    return command;
  }
  uint32_t pid = 0;
  if (!parse_id(word, &pid) && !strpbrk(word, "./-") && access(word, F_OK) != 0)
    die_of_usage("'%s' is not a command, a process id or a file", word);
  return COMMAND_OVERVIEW;
}

static enum format choose_format(const struct request *request, const char *name) {
  const char *offered = commands[request->command].formats;
  if (name) require_among(name, offered, "format", request->command);
  bool names_result = request->output && request->command != COMMAND_SAVE;
  const char *ending = names_result ? strrchr(request->output, '.') : NULL;
  for (enum format format = FORMAT_TEXT; format < COUNT_OF(formats); format++) {
    if (!is_among(formats[format].name, offered)) continue;
    if (name ? strcmp(name, formats[format].name) == 0
             : ending && strcmp(ending, formats[format].ending) == 0)
      return format;
  }
  return FORMAT_TEXT;
}

static void check_operands(const struct request *request) {
  const char *name = commands[request->command].name;
  size_t wanted = request->all ? 0 : commands[request->command].operands;
  if (request->all && request->format != FORMAT_PROMETHEUS)
    die_of_usage("--all needs --format prometheus");
  if (request->operand_count > wanted)
    die_of_usage("'%s' is one operand too many for %s", request->operands[wanted], name);
  if (request->operand_count < wanted)
    die_of_usage(wanted == 1 ? "%s needs a process id or a snapshot file"
                             : "%s needs OLD and NEW, each a snapshot file or a process id",
                 name);
}

static const char *sort_key(const char *word) {
  if (strcmp(word, "bytes") == 0) return "live_bytes";
  if (strcmp(word, "blocks") == 0) return "live_blocks";
  if (strcmp(word, "allocations") == 0) return "allocations";
  die_of_usage("--sort takes bytes, blocks or allocations, not '%s'", word);
}

static void take_flag(struct request *request, int flag, const char **format) {
  switch (flag) {
  case 'f': *format = optarg; break;
  case 'o': request->output = optarg; break;
  case 's': request->sort = sort_key(optarg); break;
  case 'n':
    request->limit = strcmp(optarg, "all") == 0 ? UINT64_MAX : parse_count("--limit", optarg);
    break;
  case FLAG_TABLE: request->table = optarg; break;
  case FLAG_ALL: request->all = true; break;
  case FLAG_FILTER: request->filter = optarg; break;
  case FLAG_EVERY: request->every_ns = parse_seconds_as_ns("--every", optarg); break;
  case FLAG_COUNT: request->count = parse_count("--count", optarg); break;
  case 'h': answer_and_exit(usage);
  default: answer_and_exit("heapdump " PACKAGE_VERSION "\n");
  }
}

struct request parse_request(int count, char **arguments) {
  struct request request = {.sort = "live_bytes"};
  const char *format = NULL;
  bool given[UINT8_MAX] = {false};
  for (int flag; (flag = getopt_long(count, arguments, ":f:o:s:n:hV", flags, NULL)) != -1;) {
    if (flag == '?' || flag == ':') die_of_flag(flag, arguments);
    take_flag(&request, flag, &format);
    given[flag] = flag != 'f' && flag != 'o';
  }
  request.operands = arguments + optind;
  request.operand_count = (size_t)(count - optind);
  request.command = take_command(&request);
  request.format = choose_format(&request, format);

  for (const struct option *flag = flags; flag->name; flag++)
    if (given[flag->val] && !is_among(flag->name, commands[request.command].flags))
      die_of_usage("--%s does not apply to %s", flag->name, commands[request.command].name);
  check_operands(&request);
  if (request.output && !request.output[0]) die_of_usage("--output needs a file name");
  if (request.count && !request.every_ns) die_of_usage("--count needs --every");
  if (request.table) {
    require_among(request.table, commands[request.command].tables, "table", request.command);
    if (request.format != FORMAT_CSV) die_of_usage("--table needs --format csv");
  }
  if (request.limit == 0)
    request.limit = request.format == FORMAT_TEXT ? SITES_IN_TEXT : UINT64_MAX;
  return request;
}
