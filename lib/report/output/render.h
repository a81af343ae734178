// The two forms of a description.
#pragma once

#include "report/description.h"

// Frames and totals are left out once less than this is free, so that a report always has its end.
#define RENDER_RESERVE (96 * KiB)

static inline bool render_has_room(const struct text *out) {
  return out->capacity - out->length > RENDER_RESERVE;
}

void render_plain(struct text *out, const struct description *description, bool colour);
// Where the bug is, in a few words.
void text_add_place(struct text *out, const struct description *description);
// One object on one line.
void render_json(struct text *out, const struct description *description);
// Both of those and more, for the launcher. It adds nothing for a summary.
void render_record(struct text *out, const struct description *description);
