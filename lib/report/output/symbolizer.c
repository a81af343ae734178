// tools/symbolizer/main.c describes the questions and answers.
#include "report/output/symbolizer.h"

#include "base/options.h"
#include "base/os/os.h"
#include "report/output/helper.h"
#include "stats/format.h"
#include "trace/modules.h"
#include "trace/store.h"

#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/prctl.h>
#include <unistd.h>

#define PROGRAM "heapward-symbolizer"

enum {
  TIME_LIMIT_SECONDS = 15,
  BATCH_FRAMES = 2048,
  SLOTS = 4 * BATCH_FRAMES,
  ANSWER_FIELDS = 4,
  MOST_LINKS = 8,
};

// Mapped by the first report. Each batch starts with a quarter of the slots and half of the answer
// bytes in use, at most.
static struct store {
  struct slot {
    uint64_t frame;     // 0: unused
    const char *answer; // NULL if none came
  } slots[SLOTS];
  struct slot *batch[BATCH_FRAMES];
  size_t slots_used, batch_size;
  struct text questions, answers;
  char question_bytes[1 * MiB];
  char answer_bytes[4 * MiB];
} * store;

static char trouble_bytes[PATH_MAX];
static bool timed_out;
static long seccomp_at_start;

void symbolizer_init(void) { seccomp_at_start = OS_CALL(SYS_prctl, PR_GET_SECCOMP); }

void symbolizer_forget(void) {
  if (store) os_unmap((uintptr_t)store, align_up(sizeof *store, os_page_size));
  store = NULL;
}

static PRINTF_LIKE(1, 2) void note_trouble(const char *format, ...) {
  struct text trouble = text_in(trouble_bytes, sizeof trouble_bytes);
  va_list arguments;
  va_start(arguments, format);
  text_format_list(&trouble, format, arguments);
  va_end(arguments);
}

const char *symbolizer_trouble(void) { return trouble_bytes[0] ? trouble_bytes : NULL; }

void symbolizer_begin(void) {
  if (!options.symbolize) return;
  // After a failure that cost no time, it is worth asking again.
  bool retry = symbolizer_trouble() && !timed_out;
  if (retry) trouble_bytes[0] = '\0';
  if (store && (retry || store->slots_used > SLOTS / 4 ||
                store->answers.length > sizeof store->answer_bytes / 2))
    symbolizer_forget();
  if (!store) {
    store = (struct store *)os_map(align_up(sizeof *store, os_page_size), 0);
    if (!store) {
      note_trouble("there was no memory for them");
      return;
    }
    store->answers = text_in(store->answer_bytes, sizeof store->answer_bytes);
  }
  store->questions = text_in(store->question_bytes, sizeof store->question_bytes);
  store->batch_size = 0;
}

static struct slot *slot_for(uint64_t frame) {
  for (uint64_t at = hash_word(0, frame);; at++) {
    struct slot *slot = &store->slots[at % SLOTS];
    if (slot->frame == frame || slot->frame == 0) return slot;
  }
}

static void add_question(struct text *questions, uint64_t frame) {
  struct module module = module_by_number(frame_module(frame));
  text_format(questions, "%lx%c", frame_address(frame) - 1, '\0');
  for (uint32_t i = 0; i < module.build_id_size; i++)
    text_format(questions, "%02x", module.build_id[i]);
  text_format(questions, "%c%s%c", '\0', module.path, '\0');
}

bool symbolizer_want(const uint64_t *frames, uint32_t depth) {
  for (uint32_t i = 0; store && i < depth; i++) {
    struct slot *slot = slot_for(frames[i]);
    if (slot->frame != 0 || frame_module(frames[i]) == 0) continue;
    if (store->batch_size == BATCH_FRAMES ||
        store->questions.capacity - store->questions.length < 2 * (size_t)PATH_MAX)
      return false;
    slot->frame = frames[i];
    store->slots_used++;
    store->batch[store->batch_size++] = slot;
    add_question(&store->questions, frames[i]);
  }
  return true;
}

static void cut_to_directory(struct text *path) {
  while (path->length > 0 && path->bytes[path->length - 1] != '/') path->length--;
  path->bytes[path->length] = '\0';
}

// The library may have been preloaded through a link in another directory.
static void find_own_directory(struct text *path) {
  char target[PATH_MAX];
  text_add(path, module_by_number(module_at((uintptr_t)&store)).path);
  for (int links = 0; links < MOST_LINKS; links++) {
    long length = OS_CALL(SYS_readlinkat, AT_FDCWD, path->bytes, target, sizeof target);
    if (length <= 0) break;
    if (target[0] == '/') path->length = 0;
    cut_to_directory(path);
    text_format(path, "%.*s", (int)length, target);
  }
  cut_to_directory(path);
}

static void find_program(struct text *path) {
  static const char build_directory[] = "/.libs/";
  const size_t length = sizeof build_directory - 1;
  find_own_directory(path);
  bool in_build_tree =
      path->length >= length && strcmp(path->bytes + path->length - length, build_directory) == 0;
  text_add(path, in_build_tree ? "../" PROGRAM : PACKAGE "/" PROGRAM);
}

// Returns the end of the answer at `at`, or NULL if it is cut short.
static const char *skip_answer(const char *at, const char *end) {
  for (bool inlined = true; inlined;) {
    inlined = at < end && *at == 'i';
    for (int field = 0; field < ANSWER_FIELDS; field++) {
      at = memchr(at, '\0', (size_t)(end - at));
      if (!at++) return NULL;
    }
  }
  return at;
}

static void ask(void) {
  // The settings count only where /etc/ld.so.preload brings the library in.
  static const char *const environment[] = {"HEAPWARD_OPTIONS=mode=secure:symbolize=0", NULL};
  char path_bytes[PATH_MAX];
  char pid_bytes[16];
  struct text path = text_in(path_bytes, sizeof path_bytes);
  struct text pid = text_in(pid_bytes, sizeof pid_bytes);
  find_program(&path);
  text_format(&pid, "%u", os_process_id());
  struct helper_job job = {.arguments = (const char *const[]){path.bytes, pid.bytes, NULL},
                           .environment = environment,
                           .input = &store->questions,
                           .output = &store->answers,
                           .milliseconds = TIME_LIMIT_SECONDS * 1000};
  const char *at = store->answers.bytes + store->answers.length;
  helper_run(&job);

  for (size_t i = 0; at && i < store->batch_size; i++) {
    const char *answer = at;
    at = skip_answer(at, store->answers.bytes + store->answers.length);
    if (at) store->batch[i]->answer = answer;
  }
  if (at) return;
  timed_out = job.result == HELPER_TIMED_OUT;
  if (timed_out)
    note_trouble("%s took more than %d seconds", path.bytes, TIME_LIMIT_SECONDS);
  else if (job.result == HELPER_NOT_STARTED)
    note_trouble("%s cannot be run (%s)", path.bytes, strerrordesc_np(job.error));
  else
    note_trouble("%s ended without answering", path.bytes);
}

void symbolizer_resolve(void) {
  if (!store || store->batch_size == 0 || timed_out) return;
  if (getauxval(AT_SECURE))
    note_trouble("a privileged program does not start " PROGRAM);
  else if (OS_CALL(SYS_prctl, PR_GET_SECCOMP) != seccomp_at_start)
    note_trouble("the program's seccomp filter might kill it for starting " PROGRAM);
  else
    ask();
}

static const char *next_field(const char *field) { return field + strlen(field) + 1; }

static struct frame_name name_from(const char *record) {
  struct frame_name name = {.inlined = *record == 'i',
                            .module_changed = *record == 'm' || *record == 'r'};
  name.function = next_field(record);
  name.symbol = record[0] && record[1] ? record + 1 : name.function;
  name.file = next_field(name.function);
  name.line = next_field(name.file);
  name.next = next_field(name.line);
  return name;
}

struct frame_name frame_name(uint64_t frame) {
  const char *answer = store ? slot_for(frame)->answer : NULL;
  return answer ? name_from(answer)
                : (struct frame_name){.function = "", .file = "", .line = "", .symbol = ""};
}

bool frame_name_next(struct frame_name *name) {
  if (!name->inlined) return false;
  *name = name_from(name->next);
  return true;
}
