#include "report/description.h"

#include "base/assert.h"
#include "base/options.h"
#include "base/os/os.h"
#include "report/output/symbolizer.h"
#include "stats/format.h"
#include "trace/modules.h"

#include <string.h>
#include <sys/auxv.h>

enum { PHRASES = 3 + MOST_STACKS_SHOWN + MOST_NOTES };

static struct description current;
static char phrases[PHRASES][PHRASE_BYTES];
static size_t phrases_used;

static struct text new_phrase(void) { return text_in(phrases[phrases_used++], PHRASE_BYTES); }

struct description *description_begin(enum topic topic, const char *kind) {
  phrases_used = 0;
  current = (struct description){.topic = topic, .kind = kind};
  current.summary = new_phrase();
  current.rerun_purpose = new_phrase();
  current.rerun_options = new_phrase();
  static char suppression[4 * PHRASE_BYTES];
  current.suppression = text_in(suppression, sizeof suppression);
  return &current;
}

void description_add_fact(struct description *description, struct fact fact) {
  if (description->fact_count < MOST_FACTS) description->facts[description->fact_count++] = fact;
}

void description_add_number(struct description *description, const char *name, uint64_t number) {
  description_add_fact(description, (struct fact){name, FACT_NUMBER, .number = (int64_t)number});
}

void description_add_note(struct description *description, const char *format, ...) {
  if (description->note_count == MOST_NOTES) return;
  struct text *note = &description->notes[description->note_count++];
  *note = new_phrase();
  va_list arguments;
  va_start(arguments, format);
  text_format_list(note, format, arguments);
  va_end(arguments);
}

static void identify_thread(struct shown_thread *thread, uint32_t tid) {
  thread->id = tid;
  thread->gone = tid != 0 && !os_thread_exists(tid);
  if (tid != 0 && !thread->gone) proc_thread_name(tid, thread->name);
}

struct shown_stack *description_add_stack(struct description *description, const char *role,
                                          uint32_t tid, struct stack stack) {
  ASSERT(description->stack_count < MOST_STACKS_SHOWN);
  struct shown_stack *shown = &description->stacks[description->stack_count++];
  *shown = (struct shown_stack){
      .role = role, .title = new_phrase(), .frames = stack.frames, .depth = stack.depth};
  identify_thread(&shown->thread, tid);
  return shown;
}

void description_add_bytes(struct description *description, const struct error *error) {
  // Whoever reads a privileged program's output may have no right to its data.
  if (error->readable_start >= error->readable_end || getauxval(AT_SECURE)) return;
  struct shown_bytes *bytes = &description->bytes;
  bytes->bad_start = error->address;
  bytes->bad_end = error->address + min_size(max_size(error->length, 1), MOST_BYTES_SHOWN);

  uintptr_t first_row = align_down(error->address, BYTES_PER_ROW) - BYTES_PER_ROW;
  uintptr_t end = align_up(bytes->bad_end, BYTES_PER_ROW) + BYTES_PER_ROW;
  end = min_size(min_size(end, first_row + MOST_BYTES_SHOWN), error->readable_end);
  bytes->start = max_size(first_row, error->readable_start);
  for (uintptr_t at = bytes->start; at < end && os_can_read(at); at++)
    bytes->values[bytes->count++] = *(const volatile uint8_t *)at;
}

static struct frame_name outermost_name(uint64_t frame) {
  struct frame_name name = frame_name(frame);
  while (frame_name_next(&name)) continue;
  return name;
}

static void end_at_main(struct shown_stack *stack) {
  for (uint32_t depth = stack->depth; depth > 0; depth--) {
    if (strcmp(outermost_name(stack->frames[depth - 1]).function, "main") != 0) continue;
    stack->depth = depth;
    return;
  }
}

uint64_t first_user_frame(const uint64_t *frames, uint32_t depth) {
  for (uint32_t i = 0; i < depth; i++) {
    const char *path = module_by_number(frame_module(frames[i])).path;
    if (path[0] == '/' && strncmp(path, "/lib", 4) != 0 && strncmp(path, "/usr/lib", 8) != 0)
      return frames[i];
  }
  return 0;
}

bool frame_is_in_libc(uint64_t frame) {
  const char *name = strrchr(module_by_number(frame_module(frame)).path, '/');
  return name && name_after(name, "/libc.so");
}

static bool note_missing_lines(struct description *description, const struct shown_stack *stack) {
  uint64_t frame = first_user_frame(stack->frames, stack->depth);
  struct frame_name name = frame_name(frame);
  // _start comes from libc's start-up file, which has no lines even with -g.
  if (!frame || name.file[0] || strcmp(name.function, "_start") == 0) return false;
  const char *path = module_by_number(frame_module(frame)).path;
  if (name.module_changed)
    description_add_note(description, "%s has been rebuilt or removed since it was loaded.", path);
  else
    description_add_note(
        description, "For files and lines, build %s with -g or install its debug symbols.", path);
  return true;
}

void description_name_frames(struct description *description) {
  if (description->stack_count == 0 || !options.symbolize) return;
  symbolizer_begin();
  for (size_t i = 0; i < description->stack_count; i++)
    symbolizer_want(description->stacks[i].frames, description->stacks[i].depth);
  symbolizer_resolve();
  for (size_t i = 0; i < description->stack_count; i++) end_at_main(&description->stacks[i]);

  if (symbolizer_trouble()) {
    description_add_note(description,
                         "Function names are missing: %s. "
                         "To look up MODULE+OFFSET, run: addr2line -Cfie MODULE OFFSET",
                         symbolizer_trouble());
    return;
  }
  for (size_t i = 0; i < description->stack_count; i++)
    if (note_missing_lines(description, &description->stacks[i])) return;
}

void text_add_count(struct text *text, uint64_t count, const char *noun) {
  text_format(text, "%lu %s%s", count, noun, count == 1 ? "" : "s");
}
