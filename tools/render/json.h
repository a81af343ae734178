// JSON, written as it goes. Strings must be printable already.
#pragma once

#include "render/notes.h"
#include "render/table.h"

// Start with {out}.
struct json {
  FILE *out;
  int depth;
  int inline_depth; // from this depth on, all stays on one line; 0 if nothing does
  bool has_members;
  bool is_dense; // no spaces within a line
};

// `key` is NULL in an array and at the top. `bracket` is the one to print.
void json_open(struct json *json, const char *key, char bracket);
void json_open_inline(struct json *json, const char *key, char bracket);
void json_close(struct json *json, char bracket);

void json_string(struct json *json, const char *key, const char *text); // NULL gives null
void json_number(struct json *json, const char *key, uint64_t number);
void json_count(struct json *json, const char *key, uint64_t count); // UNKNOWN gives null
void json_flag(struct json *json, const char *key, bool flag);

// The columns of a row, as members of the open object.
void json_fields(struct json *json, const struct column *columns, unsigned features,
                 const void *row);
void json_object(struct json *json, const char *key, const struct column *columns,
                 unsigned features, const void *row);
void json_table(struct json *json, const char *key, const struct table *table);

// The members "process" and "totals".
void json_summary(struct json *json, const struct summary *summary);

// A document starts with the summary, unless that is NULL, and ends with the notes, which it frees.
struct json json_begin_document(FILE *out, const struct summary *summary);
void json_end_document(struct json *json, struct notes notes);
