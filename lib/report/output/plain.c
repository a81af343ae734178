// A description as text for people.
#include "base/os/os.h"
#include "report/output/render.h"
#include "report/output/symbolizer.h"
#include "stats/format.h"
#include "trace/modules.h"

#include <string.h>

#define STYLE_ERROR "1;31"
#define STYLE_STRONG "1"
#define STYLE_TITLE "1;34"
#define STYLE_FUNCTION "33"
#define STYLE_SOURCE "32"
#define STYLE_DETAIL "2"
#define STYLE_NONE "0"

enum { NOTE_COLUMNS = 80 };

struct page {
  struct text *out;
  bool colour;
};

static void set_style(struct page page, const char *style) {
  if (page.colour) text_format(page.out, "\033[%sm", style);
}

static void add_escaped(struct page page, const char *string) {
  text_add_printable(page.out, string, strlen(string));
}

static void add_styled(struct page page, const char *style, const char *string) {
  set_style(page, style);
  add_escaped(page, string);
  set_style(page, STYLE_NONE);
}

static void add_heading(struct page page, const struct description *description) {
  bool is_error = description->topic == TOPIC_ERROR;
  set_style(page, is_error ? STYLE_ERROR : STYLE_STRONG);
  text_format(page.out, "==%u== heapward: ", os_process_id());
  if (is_error) text_format(page.out, "ERROR: %s", description->kind);
  if (description->topic == TOPIC_SUMMARY) text_add(page.out, "SUMMARY: ");
  set_style(page, STYLE_NONE);
  if (is_error) text_add_char(page.out, '\n');
  add_styled(page, STYLE_STRONG, description->summary.bytes);
  text_add_char(page.out, '\n');
}

static void add_facts(struct page page, const struct description *description) {
  bool first = true;
  for (size_t i = 0; i < description->fact_count; i++) {
    const struct fact *fact = &description->facts[i];
    if (!fact->in_text) continue;
    text_format(page.out, "%s%s ", first ? "  " : ", ", fact->name);
    if (fact->type == FACT_WORD)
      add_escaped(page, fact->word);
    else
      text_format(page.out, fact->type == FACT_ADDRESS ? "0x%lx" : "%ld", fact->number);
    first = false;
  }
  if (!first) text_add_char(page.out, '\n');
}

static void add_module_offset(struct page page, uint64_t frame, bool with_build_id) {
  struct module module = module_by_number(frame_module(frame));
  add_escaped(page, module.path);
  text_format(page.out, "%s0x%lx", module.path[0] ? "+" : "", frame_address(frame) - 1);
  if (!with_build_id || module.build_id_size == 0) return;
  set_style(page, STYLE_DETAIL);
  text_add(page.out, " (build id ");
  for (uint32_t i = 0; i < module.build_id_size; i++)
    text_format(page.out, "%02x", module.build_id[i]);
  text_add_char(page.out, ')');
  set_style(page, STYLE_NONE);
}

static void add_location(struct page page, uint64_t frame, const struct frame_name *name) {
  if (name->function[0]) {
    add_styled(page, STYLE_FUNCTION, name->function);
    text_add_char(page.out, ' ');
  }
  if (name->file[0]) {
    set_style(page, STYLE_SOURCE);
    add_escaped(page, name->file);
    if (name->line[0]) text_add_char(page.out, ':');
    add_escaped(page, name->line);
    set_style(page, STYLE_NONE);
  } else {
    add_module_offset(page, frame, !name->function[0]);
  }
}

static void add_thread(struct page page, const struct shown_thread *thread) {
  if (thread->id == 0) return;
  text_format(page.out, " thread %u", thread->id);
  if (thread->gone) text_add(page.out, " (no longer in this process)");
  if (!thread->name[0]) return;
  text_add(page.out, " \"");
  add_escaped(page, thread->name);
  text_add_char(page.out, '"');
}

static void add_stack(struct page page, const struct shown_stack *stack) {
  text_add_char(page.out, '\n');
  set_style(page, STYLE_TITLE);
  add_escaped(page, stack->title.bytes);
  add_thread(page, &stack->thread);
  text_add_char(page.out, ':');
  set_style(page, STYLE_NONE);
  text_add(page.out, stack->depth > 0 ? "\n" : "\n    (no frames could be recorded)\n");

  unsigned number = 0;
  for (uint32_t i = 0; i < stack->depth; i++) {
    struct frame_name name = frame_name(stack->frames[i]);
    do {
      if (!render_has_room(page.out)) return;
      text_format(page.out, "    #%u ", number++);
      add_location(page, stack->frames[i], &name);
      if (name.inlined) add_styled(page, STYLE_DETAIL, " (inlined)");
      text_add_char(page.out, '\n');
    } while (frame_name_next(&name));
  }
}

static bool is_shown(const struct shown_bytes *bytes, uintptr_t at) {
  return at - bytes->start < bytes->count;
}

static bool is_marked(const struct shown_bytes *bytes, uintptr_t row, uintptr_t at) {
  return at - row < BYTES_PER_ROW && at >= bytes->bad_start && at < bytes->bad_end;
}

static void add_row(struct page page, const struct shown_bytes *bytes, uintptr_t row) {
  text_format(page.out, "    0x%lx ", row);
  for (uintptr_t at = row; at <= row + BYTES_PER_ROW; at++) {
    bool marked = is_marked(bytes, row, at);
    bool opens = marked && !is_marked(bytes, row, at - 1);
    bool closes = !marked && is_marked(bytes, row, at - 1);
    if (opens) set_style(page, STYLE_ERROR);
    text_add(page.out, opens ? "[" : closes ? "]" : " ");
    if (closes) set_style(page, STYLE_NONE);
    if (at == row + BYTES_PER_ROW) break;
    if (is_shown(bytes, at))
      text_format(page.out, "%02x", bytes->values[at - bytes->start]);
    else
      text_add(page.out, marked ? "??" : "  ");
  }
  text_add(page.out, " |");
  for (uintptr_t at = row; at < row + BYTES_PER_ROW; at++) {
    uint8_t value = is_shown(bytes, at) ? bytes->values[at - bytes->start] : ' ';
    text_add_char(page.out, (char)(value >= ' ' && value <= '~' ? value : '.'));
  }
  text_add(page.out, "|\n");
}

static void add_bytes(struct page page, const struct shown_bytes *bytes) {
  if (bytes->count == 0) return;
  text_add_char(page.out, '\n');
  add_styled(page, STYLE_TITLE, "Memory around the address, with the bad bytes in brackets:");
  text_add_char(page.out, '\n');
  uintptr_t end = bytes->start + bytes->count;
  if (end == bytes->bad_start) end++;
  uintptr_t start = bytes->start == bytes->bad_end ? bytes->start - 1 : bytes->start;
  for (uintptr_t row = align_down(start, BYTES_PER_ROW); row < end; row += BYTES_PER_ROW)
    add_row(page, bytes, row);
}

static void add_totals(struct page page, const struct description *description) {
  for (size_t i = 0; i < description->total_count && render_has_room(page.out); i++) {
    const struct error_total *total = &description->totals[i];
    text_format(page.out, "%6lu x %s", total->count, kind_names[total->kind]);
    if (total->frame) {
      struct frame_name name = frame_name(total->frame);
      text_add(page.out, total->is_allocation_frame ? " of a block from " : " in ");
      add_location(page, total->frame, &name);
    }
    text_add_char(page.out, '\n');
  }
}

static void add_wrapped(struct page page, const char *words) {
  for (size_t column = 0; *words;) {
    size_t length = strcspn(words, " ");
    if (column > 0 && column + 1 + length > NOTE_COLUMNS) {
      text_add_char(page.out, '\n');
      column = 0;
    } else if (column > 0) {
      text_add_char(page.out, ' ');
      column++;
    }
    text_add_printable(page.out, words, length);
    column += length;
    words += length + (words[length] == ' ');
  }
  text_add_char(page.out, '\n');
}

static void add_rerun(struct page page, const struct description *description) {
  if (description->rerun_options.length == 0) return;
  text_format(page.out, "\nTo %s, run again with\n    heapward --",
              description->rerun_purpose.bytes);
  for (const char *at = description->rerun_options.bytes; *at; at++) {
    if (*at == ':')
      text_add(page.out, " --");
    else
      text_add_char(page.out, (char)(*at == '_' ? '-' : *at));
  }
  text_add(page.out, " PROGRAM\nor\n    ");
  set_style(page, STYLE_STRONG);
  text_format(page.out, "HEAPWARD_OPTIONS=%s", description->rerun_options.bytes);
  set_style(page, STYLE_NONE);
  text_add_char(page.out, '\n');
}

static void add_suppression(struct page page, const struct description *description) {
  if (description->suppression.length > 0)
    text_format(page.out, "\nTo leave this out, add to a file for --suppressions:\n%s\n",
                description->suppression.bytes);
}

void text_add_place(struct text *out, const struct description *description) {
  const char *role = description->identity.moment == FOUND_LATER ? "allocated" : "here";
  const struct shown_stack *stack = description->stacks;
  for (size_t i = 1; i < description->stack_count; i++)
    if (strcmp(description->stacks[i].role, role) == 0) stack = &description->stacks[i];
  if (description->stack_count == 0 || stack->depth == 0) return;
  uint64_t frame = first_user_frame(stack->frames, stack->depth);
  if (!frame) frame = stack->frames[0];
  struct frame_name name = frame_name(frame);
  // Headers of the system's, as of _FORTIFY_SOURCE or the C++ library, are not where the bug is.
  while (name_after(name.file, "/usr/") && strstr(name.file, "/include/") && frame_name_next(&name))
    continue;
  text_add(out, strcmp(stack->role, "here") == 0 ? "in " : "of a block from ");
  add_location((struct page){out, false}, frame, &name);
}

void render_plain(struct text *out, const struct description *description, bool colour) {
  struct page page = {out, colour};
  add_heading(page, description);
  add_facts(page, description);
  add_totals(page, description);
  for (size_t i = 0; i < description->stack_count; i++) add_stack(page, &description->stacks[i]);
  add_bytes(page, &description->bytes);
  if (description->note_count > 0) text_add_char(out, '\n');
  for (size_t i = 0; i < description->note_count; i++)
    add_wrapped(page, description->notes[i].bytes);
  add_rerun(page, description);
  add_suppression(page, description);
}
