#include "render/json.h"

#include "render/tables.h"
#include "symbols/stack.h"

#include <inttypes.h>

static void break_line(const struct json *json) {
  fprintf(json->out, "\n%*s", 2 * json->depth, "");
}

static void begin_member(struct json *json, const char *key) {
  if (json->has_members) fputs(json->inline_depth && !json->is_dense ? ", " : ",", json->out);
  if (json->depth > 0 && !json->inline_depth) break_line(json);
  if (key) fprintf(json->out, "\"%s\":%s", key, json->is_dense ? "" : " ");
  json->has_members = true;
}

void json_open(struct json *json, const char *key, char bracket) {
  begin_member(json, key);
  fputc(bracket, json->out);
  json->depth++;
  json->has_members = false;
}

void json_open_inline(struct json *json, const char *key, char bracket) {
  json_open(json, key, bracket);
  if (!json->inline_depth) json->inline_depth = json->depth;
}

void json_close(struct json *json, char bracket) {
  json->depth--;
  if (json->has_members && !json->inline_depth) break_line(json);
  if (json->depth < json->inline_depth) json->inline_depth = 0;
  fputc(bracket, json->out);
  json->has_members = json->depth > 0;
  if (json->depth == 0) fputc('\n', json->out);
}

static void json_literal(struct json *json, const char *key, const char *literal) {
  begin_member(json, key);
  fputs(literal, json->out);
}

void json_string(struct json *json, const char *key, const char *text) {
  json_literal(json, key, text ? "\"" : "null");
  if (!text) return;
  for (; *text; text++) {
    if (*text == '"' || *text == '\\') fputc_unlocked('\\', json->out);
    fputc_unlocked(*text, json->out);
  }
  fputc('"', json->out);
}

void json_number(struct json *json, const char *key, uint64_t number) {
  begin_member(json, key);
  fprintf(json->out, "%" PRIu64, number);
}

void json_count(struct json *json, const char *key, uint64_t count) {
  if (count == UNKNOWN)
    json_literal(json, key, "null");
  else
    json_number(json, key, count);
}

void json_flag(struct json *json, const char *key, bool flag) {
  json_literal(json, key, flag ? "true" : "false");
}

static void json_stack(struct json *json, const char *key, const struct stack *stack) {
  json_open(json, key, '[');
  struct stack_walk walk = {.stack = stack};
  for (const struct call *call; (call = next_call(&walk));) {
    json_open_inline(json, NULL, '{');
    json_string(json, "function", call->function);
    json_string(json, "file", call->file);
    if (call->file)
      json_number(json, "line", call->line);
    else
      json_literal(json, "line", "null");
    json_flag(json, "inlined", call->inlined);
    json_string(json, "module", call->module ? call->module->path : NULL);
    json_string(json, "offset", figure_of("0x%" PRIx64, frame_address(call->frame)).text);
    json_close(json, '}');
  }
  json_close(json, ']');
}

void json_fields(struct json *json, const struct column *columns, unsigned features,
                 const void *row) {
  FOR_EACH_COLUMN (column, columns) {
    if (!column->key || !has_column(features, column)) continue;
    enum value_type type = column->type;
    if (type == VALUE_STACK)
      json_stack(json, column->key, value_in(row, column));
    else if (is_unknown(row, column))
      json_literal(json, column->key, "null");
    else if (text_in(row, column))
      json_string(json, column->key, text_in(row, column));
    else if (type == VALUE_ADDRESS || type == VALUE_SITE_ID || type == VALUE_TIME ||
             type == VALUE_CLASS)
      json_string(json, column->key, exact_figure_in(row, column).text);
    else
      json_literal(json, column->key, exact_figure_in(row, column).text);
  }
}

void json_object(struct json *json, const char *key, const struct column *columns,
                 unsigned features, const void *row) {
  json_open(json, key, '{');
  json_fields(json, columns, features, row);
  json_close(json, '}');
}

void json_table(struct json *json, const char *key, const struct table *table) {
  bool has_stacks = false;
  FOR_EACH_COLUMN (column, table->columns) has_stacks |= column->type == VALUE_STACK;
  json_open(json, key, '[');
  for (size_t i = 0; i < table->rows.count; i++) {
    (has_stacks ? json_open : json_open_inline)(json, NULL, '{');
    json_fields(json, table->columns, table->features, table->rows.items[i]);
    json_close(json, '}');
  }
  json_close(json, ']');
}

void json_summary(struct json *json, const struct summary *summary) {
  json_object(json, "process", process_columns, 0, &summary->process);
  json_object(json, "totals", totals_columns, 0, &summary->totals);
}

struct json json_begin_document(FILE *out, const struct summary *summary) {
  struct json json = {.out = out};
  json_open(&json, NULL, '{');
  if (summary) json_summary(&json, summary);
  return json;
}

void json_end_document(struct json *json, struct notes notes) {
  json_open(json, "notes", '[');
  for (size_t i = 0; i < notes.lines.count; i++) json_string(json, NULL, notes.lines.items[i].text);
  json_close(json, ']');
  json_close(json, '}');
  free(notes.lines.items);
}
