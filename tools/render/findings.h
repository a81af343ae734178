// What an inspection has found: columns for its rows, and styled text.
#pragma once

#include "inspect/inspection.h"
#include "render/json.h"

extern const struct column block_columns[], leak_columns[];

// With its bytes.
void json_block(struct json *json, const char *key, const struct block_row *block);
// The members that every inspection's document has.
void json_inspection(struct json *json, const struct inspection *inspection);

// "a 24-byte block", with its state.
struct figure name_block(const struct block_row *block);
// Who freed it and who allocated it.
void print_block_history(FILE *out, const struct block_row *block);
// Rows of 16. Those from `marked` on, `length` of them, stand out.
void print_bytes(FILE *out, const struct answer_bytes *bytes, uint64_t marked, uint64_t length);
// The sites of a list of blocks, and then the blocks, one to a line.
void print_block_list(FILE *out, const struct inspection *inspection, int width);

void print_leak(FILE *out, const struct leak_row *leak);
// One sentence, without a line break.
void print_leak_totals(FILE *out, const struct inspection *inspection);

struct figure format_pause(uint64_t ns);
// Adds how long the process was paused, and what could not be looked at.
struct notes with_inspection_notes(struct notes notes, const struct inspection *inspection);
