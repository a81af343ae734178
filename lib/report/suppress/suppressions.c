#include "report/suppress/suppressions.h"

#include "base/options.h"
#include "base/os/os.h"
#include "report/output/symbolizer.h"
#include "report/suppress/chain.h"
#include "report/suppress/file.h"
#include "report/suppress/pattern.h"
#include "stats/format.h"
#include "trace/modules.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>

#define LARGEST_FILE (1 * MiB)

enum { MOST_COMPLAINTS = 10 };

static struct file {
  struct suppression *suppressions;
  size_t count;
} files[MOST_OPTION_PATHS], *current_file;
static uint32_t kinds_in_use;
static option_PATH path;

static void add_suppression(struct suppression suppression) {
  current_file->suppressions[current_file->count++] = suppression;
  kinds_in_use |= suppression.kinds;
}

static void warn_of_line(unsigned line, const char *message) {
  static unsigned complaints;
  if (++complaints <= MOST_COMPLAINTS)
    warn("WARNING: %s: line %u is ignored: %s", path, line, message);
  else if (complaints == MOST_COMPLAINTS + 1)
    warn("WARNING: %s: line %u is ignored too; later bad lines are not listed", path, line);
}

// Returns the size, or -errno. `bytes` has room for more than LARGEST_FILE.
static long read_whole_file(uint8_t *bytes) {
  long file = OS_CALL(SYS_openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
  if (os_failed(file)) return file;
  size_t size = 0;
  long result = 0;
  do {
    result = OS_CALL(SYS_read, file, bytes + size, LARGEST_FILE + 1 - size);
    if (result > 0) size += (size_t)result;
  } while ((result > 0 || result == -EINTR) && size <= LARGEST_FILE);
  OS_CALL(SYS_close, file);
  return size > LARGEST_FILE ? -EFBIG : result < 0 ? result : (long)size;
}

static long load(uint8_t *bytes) {
  static const struct suppression_reader reader = {add_suppression, warn_of_line};
  long result = read_whole_file(bytes);
  if (result <= 0) return result;
  size_t size = (size_t)result;
  size_t most = suppression_most_in(size);
  struct suppression *suppressions = (struct suppression *)os_map(
      align_up(most * sizeof *suppressions + suppression_scratch_bytes(size), os_page_size), 0);
  if (!suppressions) return -ENOMEM;
  current_file->suppressions = suppressions;
  suppression_file_parse(bytes, size, (char *)(suppressions + most), &reader);
  return 0;
}

static void read_file(const char *pattern) {
  struct text name = text_in(path, sizeof path);
  options_expand_path(&name, pattern);
  size_t capacity = LARGEST_FILE + os_page_size;
  uintptr_t bytes = os_map(capacity, 0);
  long result = bytes ? load((uint8_t *)bytes) : -ENOMEM;
  if (bytes) os_unmap(bytes, capacity);
  if (result < 0)
    warn("WARNING: cannot read the suppressions in %s: %s", path,
         result == -EFBIG ? "it is larger than 1 MiB" : strerrordesc_np((int)-result));
}

void suppressions_init(void) {
  for (size_t i = 0; i < options.suppressions.count; i++) {
    current_file = &files[i];
    read_file(options.suppressions.paths[i]);
  }
}

bool suppressions_exist_for(enum error_kind kind) { return kinds_in_use & 1U << kind; }

static bool names(const struct suppression *suppression, enum pattern_target target,
                  const char *name) {
  return suppression->targets & target && pattern_matches(suppression->pattern, target, name);
}

static bool covers_frame(const struct suppression *suppression, uint64_t frame) {
  struct frame_name name = frame_name(frame);
  do {
    if (names(suppression, TARGET_FUNCTION, name.function) ||
        names(suppression, TARGET_FILE, name.file))
      return true;
  } while (frame_name_next(&name));
  return names(suppression, TARGET_MODULE, module_by_number(frame_module(frame)).path);
}

struct subject {
  enum error_kind kind;
  uint8_t scope;        // enum chain_scope; 0 if the first stack is not where it happened
  const char *function; // as chain.h has it
  struct stack stacks[3];
};

static bool covers(const struct suppression *suppression, const struct subject *subject) {
  if (!(suppression->kinds & 1U << subject->kind)) return false;
  if (suppression->chain_length > 0)
    return suppression->scopes & subject->scope &&
           chain_matches(suppression, subject->function, subject->stacks[0]);
  if (strcmp(suppression->pattern, "*") == 0) return true;
  for (size_t i = 0; i < COUNT_OF(subject->stacks); i++)
    for (uint32_t depth = 0; depth < subject->stacks[i].depth; depth++)
      if (covers_frame(suppression, subject->stacks[i].frames[depth])) return true;
  return false;
}

static bool any_covers(const struct subject *subject) {
  for (const struct file *file = files; file < files + COUNT_OF(files); file++)
    for (size_t i = 0; i < file->count; i++)
      if (covers(&file->suppressions[i], subject)) return true;
  return false;
}

bool suppressions_cover_error(const struct error *error, struct stack here) {
  static const uint8_t scopes[] = {
      [FOUND_AT_INSTRUCTION] = SCOPE_INSTRUCTION, [FOUND_AT_CALL] = SCOPE_CALL, [FOUND_LATER] = 0};
  if (!suppressions_exist_for(error->kind)) return false;
  struct subject subject = {error->kind,
                            scopes[error->moment],
                            error->function,
                            {here, stack_by_id(error->block.allocated_by.stack),
                             stack_by_id(error->block.freed_by.stack)}};
  symbolizer_begin();
  for (size_t i = 0; i < COUNT_OF(subject.stacks); i++)
    symbolizer_want(subject.stacks[i].frames, subject.stacks[i].depth);
  symbolizer_resolve();
  return any_covers(&subject);
}

bool suppressions_cover_leak(struct stack stack, bool indirect) {
  return any_covers(&(struct subject){
      ERROR_LEAK, indirect ? SCOPE_INDIRECT : SCOPE_DIRECT, ANY_ALLOCATOR, {stack}});
}

// For what Valgrind's form cannot say.
static void suggest_line(struct description *description, enum error_kind kind,
                         struct stack stack) {
  struct text *out = &description->suppression;
  uint64_t frame = first_user_frame(stack.frames, stack.depth);
  if (!frame && stack.depth > 0) frame = stack.frames[0];
  const char *function = frame_name(frame).function;
  const char *module = module_by_number(frame_module(frame)).path;
  text_format(out, "%s:%s", kind_names[kind],
              function[0] ? "function:"
              : module[0] ? "module:"
                          : "*");
  suppression_add_pattern(out, function[0] ? function : module);
}

void suppressions_suggest_for_error(struct description *description, const struct error *error,
                                    struct stack here) {
  const char *kind = error->kind == ERROR_UNWRITTEN ? "Param\n   write(buf)"
                                                    : suppression_valgrind_kind(error->kind);
  if (kind && error->moment != FOUND_LATER && here.depth > 0) {
    chain_suggest(description, kind, error->function, here);
    return;
  }
  stack_id allocation = error->block.allocated_by.stack;
  suggest_line(description, error->kind, allocation ? stack_by_id(allocation) : here);
}

void suppressions_suggest_for_leak(struct description *description, struct stack stack) {
  if (stack.depth > 0) chain_suggest(description, "Leak", ANY_ALLOCATOR, stack);
}
