#include "heapdump/json.h"

#include "common/tables.h"

#include <inttypes.h>
#include <time.h>

static void break_line(const struct json *json) {
  fprintf(json->out, "\n%*s", 2 * json->depth, "");
}

static void begin_member(struct json *json, const char *key) {
  if (json->has_members) fputs(json->inline_depth ? ", " : ",", json->out);
  if (json->depth > 0 && !json->inline_depth) break_line(json);
  if (key) fprintf(json->out, "\"%s\": ", key);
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

static struct figure format_utc(uint64_t epoch_ns) {
  char date[32] = "";
  time_t seconds = (time_t)(epoch_ns / NS_PER_SECOND);
  struct tm fields;
  if (gmtime_r(&seconds, &fields)) strftime(date, sizeof date, "%FT%T", &fields);
  return figure_of("%s.%03" PRIu64 "Z", date, epoch_ns % NS_PER_SECOND / 1000000);
}

struct figure exact_figure_in(const void *row, const struct column *column) {
  const void *value = value_in(row, column);
  switch (column->type) {
  case VALUE_COUNT:
  case VALUE_BYTES: return figure_of("%" PRIu64, *(const uint64_t *)value);
  case VALUE_COUNT_CHANGE:
  case VALUE_BYTES_CHANGE: return figure_of("%" PRId64, *(const int64_t *)value);
  case VALUE_RATE:
  case VALUE_RATIO: return figure_of("%.4f", *(const double *)value);
  case VALUE_TIME: return format_utc(*(const uint64_t *)value);
  case VALUE_DURATION: return figure_of("%.3f", (double)*(const uint64_t *)value / NS_PER_SECOND);
  default: return figure_in(row, column);
  }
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
    json_literal(json, "inlined", call->inlined ? "true" : "false");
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
    else if (text_in(row, column))
      json_string(json, column->key, text_in(row, column));
    else if (type == VALUE_ADDRESS || type == VALUE_SITE_ID || type == VALUE_TIME)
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
  bool has_stacks = find_column(table->columns, "frames") != NULL;
  json_open(json, key, '[');
  for (size_t i = 0; i < table->rows.count; i++) {
    (has_stacks ? json_open : json_open_inline)(json, NULL, '{');
    json_fields(json, table->columns, table->features, table->rows.items[i]);
    json_close(json, '}');
  }
  json_close(json, ']');
}

void json_begin_document(struct json *json, const struct summary *summary) {
  json_open(json, NULL, '{');
  json_object(json, "process", process_columns, 0, &summary->process);
  json_object(json, "totals", totals_columns, 0, &summary->totals);
}

void json_end_document(struct json *json, const struct summary *summary) {
  json_open(json, "notes", '[');
  const char *note = NULL;
  for (size_t i = 0; (note = summary_note(summary, i)); i++) json_string(json, NULL, note);
  json_close(json, ']');
  json_close(json, '}');
}
