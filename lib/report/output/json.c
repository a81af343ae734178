// A description as JSON. Addresses are strings, since many readers round large numbers.
#include "base/os/os.h"
#include "base/utf8.h"
#include "report/output/render.h"
#include "report/output/symbolizer.h"
#include "stats/format.h"
#include "trace/modules.h"

#include <string.h>

static void add_string(struct text *out, const char *string) {
  size_t length = strlen(string);
  text_add_char(out, '"');
  for (size_t at = 0; at < length;) {
    struct utf8_character next = utf8_decode(string + at, length - at);
    if (!utf8_is_printable(next.code))
      text_format(out, "\\u%04x", next.length ? next.code : 0xfffd);
    else
      text_format(out, "%s%.*s", next.code == '"' || next.code == '\\' ? "\\" : "",
                  (int)next.length, string + at);
    at += max_size(next.length, 1);
  }
  text_add_char(out, '"');
}

static void start_item(struct text *out) {
  char last = out->bytes[out->length - 1];
  if (last != '{' && last != '[') text_add_char(out, ',');
}

static PRINTF_LIKE(3, 4) void add_member(struct text *out, const char *key, const char *format,
                                         ...) {
  start_item(out);
  text_format(out, "\"%s\":", key);
  va_list arguments;
  va_start(arguments, format);
  text_format_list(out, format, arguments);
  va_end(arguments);
}

// What is unknown is left out.
static void add_string_member(struct text *out, const char *key, const char *value) {
  if (!value || !value[0]) return;
  add_member(out, key, "%s", "");
  add_string(out, value);
}

static void add_hex_member(struct text *out, const char *key, const uint8_t *bytes, size_t count) {
  if (count == 0) return;
  add_member(out, key, "\"");
  for (size_t i = 0; i < count; i++) text_format(out, "%02x", bytes[i]);
  text_add_char(out, '"');
}

static void add_frame_members(struct text *out, uint64_t frame, const struct frame_name *name) {
  struct module module = module_by_number(frame_module(frame));
  add_string_member(out, "function", name->function);
  add_string_member(out, "file", name->file);
  if (name->line[0] >= '1' && name->line[0] <= '9')
    add_member(out, "line", "%.*s", (int)strspn(name->line, "0123456789"), name->line);
  if (name->inlined) add_member(out, "inlined", "true");
  add_string_member(out, "module", module.path);
  add_member(out, "offset", "\"0x%lx\"", frame_address(frame) - 1);
  add_hex_member(out, "build_id", module.build_id, module.build_id_size);
}

static void add_stack(struct text *out, const struct shown_stack *stack) {
  add_member(out, stack->role, "{");
  if (stack->thread.id) add_member(out, "thread", "%u", stack->thread.id);
  add_string_member(out, "thread_name", stack->thread.name);
  if (stack->thread.gone) add_member(out, "thread_gone", "true");
  add_member(out, "frames", "[");
  for (uint32_t i = 0; i < stack->depth; i++) {
    struct frame_name name = frame_name(stack->frames[i]);
    for (bool more = true; more && render_has_room(out); more = frame_name_next(&name)) {
      start_item(out);
      text_add_char(out, '{');
      add_frame_members(out, stack->frames[i], &name);
      text_add_char(out, '}');
    }
  }
  text_add(out, "]}");
}

static void add_fact(struct text *out, const struct fact *fact) {
  if (fact->type == FACT_WORD)
    add_string_member(out, fact->name, fact->word);
  else
    add_member(out, fact->name, fact->type == FACT_ADDRESS ? "\"0x%lx\"" : "%ld", fact->number);
}

static void add_totals(struct text *out, const struct description *description) {
  if (description->total_count == 0) return;
  add_member(out, "totals", "[");
  for (size_t i = 0; i < description->total_count && render_has_room(out); i++) {
    const struct error_total *total = &description->totals[i];
    start_item(out);
    text_format(out, "{\"kind\":\"%s\",\"count\":%lu", kind_names[total->kind], total->count);
    if (total->frame) {
      struct frame_name name = frame_name(total->frame);
      add_member(out, total->is_allocation_frame ? "allocated" : "here", "{");
      add_frame_members(out, total->frame, &name);
      text_add_char(out, '}');
    }
    text_add_char(out, '}');
  }
  text_add_char(out, ']');
}

static void add_notes(struct text *out, const struct description *description) {
  if (description->note_count == 0) return;
  add_member(out, "notes", "[");
  for (size_t i = 0; i < description->note_count; i++) {
    start_item(out);
    add_string(out, description->notes[i].bytes);
  }
  text_add_char(out, ']');
}

void render_json(struct text *out, const struct description *description) {
  static const char *const topics[] = {
      [TOPIC_ERROR] = "error", [TOPIC_ADDRESS] = "address", [TOPIC_SUMMARY] = "summary"};
  text_add_char(out, '{');
  add_string_member(out, "type", topics[description->topic]);
  add_string_member(out, "kind", description->kind);
  add_member(out, "pid", "%u", os_process_id());
  add_member(out, "time_ms", "%lu", os_wall_nanoseconds() / 1000000);
  add_string_member(out, "summary", description->summary.bytes);
  for (size_t i = 0; i < description->fact_count; i++) add_fact(out, &description->facts[i]);
  add_totals(out, description);
  for (size_t i = 0; i < description->stack_count; i++) add_stack(out, &description->stacks[i]);
  if (description->bytes.count > 0) {
    add_member(out, "memory", "{\"start\":\"0x%lx\"", description->bytes.start);
    add_hex_member(out, "bytes", description->bytes.values, description->bytes.count);
    text_add_char(out, '}');
  }
  add_notes(out, description);
  add_string_member(out, "rerun", description->rerun_options.bytes);
  add_string_member(out, "suppression", description->suppression.bytes);
  text_add(out, "}\n");
}
