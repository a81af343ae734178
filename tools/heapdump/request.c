// Reads and checks the command line.
#include "config.h"
#include "heapdump/commands.h"
#include "render/cli.h"
#include "render/memstream.h"

#include <getopt.h>
#include <string.h>
#include <unistd.h>

enum { SITES_IN_TEXT = 20, LEAST_MAX_SIZE = 64 << 10, MOST_MAX_SIZE = 1 << 30 };

static const struct command *const commands[] = {FOR_EACH_COMMAND(COMMAND_ADDRESS)};

static const struct option flags[] = {
    {"format", required_argument, NULL, 'f'},
    {"output", required_argument, NULL, 'o'},
    {"table", required_argument, NULL, FLAG_TABLE},
    {"all", no_argument, NULL, FLAG_ALL},
    {"sort", required_argument, NULL, FLAG_SORT},
    {"limit", required_argument, NULL, FLAG_LIMIT},
    {"filter", required_argument, NULL, FLAG_FILTER},
    {"every", required_argument, NULL, FLAG_EVERY},
    {"count", required_argument, NULL, FLAG_COUNT},
    {"max-size", required_argument, NULL, FLAG_MAX_SIZE},
    {"at", required_argument, NULL, FLAG_AT},
    {"program", required_argument, NULL, FLAG_PROGRAM},
    {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'V'},
    {NULL, 0, NULL, 0},
};

static void print_usage(void) {
  enum { COMMON_FORMATS = 2, HELP_COLUMNS = 41 };
  puts("usage: heapdump [COMMAND] [OPTIONS] PID-or-FILE\n"
       "Shows or saves the heap of a program that runs under Heapward, without stopping it.\n"
       "A TARGET is a process id, a snapshot, a recording or a core file. A HEAP is a core\n"
       "file or a process id; reading its blocks pauses the process, as a debugger would.\n"
       "\n"
       "Commands, and their formats besides text and json:");
  for (size_t i = 0; i < COUNT_OF(commands); i++) {
    const struct format *format = &commands[i]->formats[COMMON_FORMATS];
    printf("  %-16s %-*s", commands[i]->usage[0], format->name ? HELP_COLUMNS : 0,
           commands[i]->usage[1]);
    for (; format->name; format++) printf(" %s", format->name);
    putchar('\n');
  }
  puts("\n"
       "Options:\n"
       "  -f, --format F       the default is text, or what the ending of FILE implies\n"
       "  -o, --output FILE    write this file, whole or not at all\n"
       "      --table NAME     the table for csv: classes, threads, errors or totals in stats;\n"
       "                       sites or classes in diff\n"
       "      --all            stats in prometheus format: every process\n"
       "  -s, --sort KEY       sites: by bytes, blocks, peak, allocations, allocated,\n"
       "                       temporary, guarded or pinned\n"
       "  -n, --limit N        how many sites, leaks, errors or holders, or all; text shows 20\n"
       "      --filter TEXT    sites, diff, leaks: only stacks that mention TEXT\n"
       "      --every SECONDS  save: a numbered series, until the process ends;\n"
       "                       record: the time between samples\n"
       "      --count N        save: end the series after N snapshots\n"
       "      --max-size SIZE  record: thin the file to stay below this; the default is 64M\n"
       "      --at MOMENT      of a recording: end, peak, or seconds from the start;\n"
       "                       diff takes it twice\n"
       "      --program N      of a recording, as list shows; the default has the highest peak\n"
       "  -h, --help\n"
       "  -V, --version");
}

// The index of `word` among `names`, which end with NULL. Exits if it is not there.
static int choose(const struct command *command, const char *what, const char *word,
                  const char *const *names) {
  for (int i = 0; names[i]; i++)
    if (strcmp(word, names[i]) == 0) return i;
  MEMSTREAM(list);
  for (int i = 0; names[i]; i++) fprintf(list.stream, "%s%s", i > 0 ? " " : "", names[i]);
  die_of_usage("%s has no %s '%s' (it has: %s)", command->name, what, word, memstream_text(&list));
}

static const struct command *take_command(struct request *request) {
  if (request->operand_count == 0) die_of_usage("give a command, a process id or a snapshot file");
  const char *word = request->operands[0];
  for (size_t i = 1; i < COUNT_OF(commands); i++) {
    if (strcmp(word, commands[i]->name) != 0) continue;
    request->operands++;
    request->operand_count--;
    return commands[i];
  }
  uint32_t pid = 0;
  if (!parse_id(word, &pid) && !strpbrk(word, "./-") && access(word, F_OK) != 0)
    die_of_usage("'%s' is not a command, a process id or a file", word);
  return commands[0];
}

static const struct format *choose_format(const struct request *request, const char *name) {
  const struct command *command = request->command;
  const char *names[MAX_FORMATS];
  for (size_t i = 0; i < MAX_FORMATS; i++) names[i] = command->formats[i].name;
  if (name) return &command->formats[choose(command, "format", name, names)];
  bool names_result = request->output && !command->write_files;
  const char *extension = names_result ? strrchr(request->output, '.') : NULL;
  for (const struct format *format = command->formats; extension && format->name; format++)
    if (strcmp(extension, format->extension) == 0) return format;
  return command->formats;
}

static void check_operands(const struct request *request) {
  const struct command *command = request->command;
  size_t wanted = request->all || request->command_line ? 0 : command->operands.count;
  if (request->all && !(request->format->traits & FORMAT_MANY_TARGETS))
    die_of_usage("--all needs --format prometheus");
  if (request->operand_count > wanted)
    die_of_usage("'%s' is one operand too many for %s", request->operands[wanted], command->name);
  if (request->operand_count < wanted && !command->operands.optional)
    die_of_usage("%s needs %s", command->name, command->operands.missing);
  if (request->at_count > command->operands.targets)
    die_of_usage("--at is given once too often for %s", command->name);
}

static const char *sort_key(const char *word) {
  static const char *const orders[][2] = {
      {"bytes", "live_bytes"},          {"blocks", "live_blocks"},
      {"peak", "peak_bytes"},           {"allocations", "allocations"},
      {"allocated", "allocated_bytes"}, {"temporary", "temporary_blocks"},
      {"guarded", "guarded_blocks"},    {"pinned", "pinned_bytes"}};
  MEMSTREAM(list);
  for (size_t i = 0; i < COUNT_OF(orders); i++) {
    if (strcmp(word, orders[i][0]) == 0) return orders[i][1];
    fprintf(list.stream, "%s%s",
            i == 0                     ? ""
            : i + 1 < COUNT_OF(orders) ? ", "
                                       : " or ",
            orders[i][0]);
  }
  die_of_usage("--sort takes %s, not '%s'", memstream_text(&list), word);
}

static void add_moment_choice(struct request *request, const char *word) {
  struct moment_choice choice = {.kind = strcmp(word, "peak") == 0 ? AT_PEAK : AT_END};
  if (choice.kind == AT_END && strcmp(word, "end") != 0) {
    char *end = NULL;
    double seconds = strtod(word, &end);
    if (*end || end == word || !(seconds >= 0 && seconds <= UINT32_MAX))
      die_of_usage("--at takes end, peak or seconds, not '%s'", word);
    choice = (struct moment_choice){AT_UPTIME, (uint64_t)(seconds * NS_PER_SECOND)};
  }
  if (request->at_count < MOST_TARGET_OPERANDS) request->at[request->at_count] = choice;
  request->at_count++;
}

// A number alone after the dashes is still a process id.
static void take_command_line(struct request *request, size_t words) {
  if (!request->command->runs_program || words == 0 || words > request->operand_count) return;
  char *const *first = request->operands + request->operand_count - words;
  uint32_t pid = 0;
  if (words == 1 && parse_id(*first, &pid)) return;
  request->command_line = first;
  request->operand_count -= words;
}

struct request parse_request(int count, char **arguments) {
  struct request request = {.sort = "live_bytes", .table = DEFAULT_TABLE};
  const char *format = NULL;
  const char *table = NULL;
  unsigned given = 0;
  size_t words_after_dashes = count_words_after_dashes(count, arguments);
  for (int flag; (flag = getopt_long(count, arguments, ":f:o:s:n:hV", flags, NULL)) != -1;) {
    if (flag == 's') flag = FLAG_SORT;
    if (flag == 'n') flag = FLAG_LIMIT;
    if (flag > UINT8_MAX) given |= (unsigned)flag;
    switch (flag) {
    case 'f': format = optarg; break;
    case 'o': request.output = optarg; break;
    case FLAG_SORT: request.sort = sort_key(optarg); break;
    case FLAG_LIMIT:
      request.limit = strcmp(optarg, "all") == 0 ? UINT64_MAX : parse_count("--limit", optarg);
      break;
    case FLAG_TABLE: table = optarg; break;
    case FLAG_ALL: request.all = true; break;
    case FLAG_FILTER: request.filter = optarg; break;
    case FLAG_EVERY: request.every_ns = parse_seconds_as_ns("--every", optarg); break;
    case FLAG_COUNT: request.count = parse_count("--count", optarg); break;
    case FLAG_MAX_SIZE:
      request.max_size = parse_size("--max-size", optarg, LEAST_MAX_SIZE, MOST_MAX_SIZE);
      break;
    case FLAG_AT: add_moment_choice(&request, optarg); break;
    case FLAG_PROGRAM: request.program = parse_count("--program", optarg); break;
    case 'h': print_usage(); flush_and_exit();
    case 'V': puts("heapdump " PACKAGE_VERSION); flush_and_exit();
    default: die_of_flag(flag, arguments);
    }
  }
  request.operands = arguments + optind;
  request.operand_count = (size_t)(count - optind);
  const struct command *command = request.command = take_command(&request);
  take_command_line(&request, words_after_dashes);
  request.format = choose_format(&request, format);

  for (const struct option *flag = flags; flag->name; flag++)
    if ((unsigned)flag->val & given & ~command->flags)
      die_of_usage("--%s does not apply to %s", flag->name, command->name);
  check_operands(&request);
  if (request.output && !request.output[0]) die_of_usage("--output needs a file name");
  if (request.count && !request.every_ns) die_of_usage("--count needs --every");
  if (table) {
    request.table = choose(command, "table", table, command->tables);
    if (!(request.format->traits & FORMAT_ONE_TABLE)) die_of_usage("--table needs --format csv");
  }
  if (request.limit == 0)
    request.limit = request.format->traits & FORMAT_STYLED ? SITES_IN_TEXT : UINT64_MAX;
  return request;
}
