// Judges single pieces of memory for a call of the table.
#pragma once

#include "base/arch/arch.h"
#include "override/checked/table/parameter.h"

// Returns whether all of the piece is there.
bool judge_bytes(struct call *call, enum access access, const void *pointer, size_t size);
void judge_sent(struct call *call, const void *pointer, size_t size);

void judge_text(struct call *call, const char *text);
void judge_texts(struct call *call, const char *const *texts);
// Reports a pointer into a freed block. Returns whether it is one.
bool judge_freed(struct call *call, enum access access, const void *pointer);

// Where the call is to put up to `limit` bytes: `buffer`, or a landing. `keeps_contents` is for a
// call that may read them too.
void *room_for_input(struct call *call, void *buffer, size_t limit, bool keeps_contents);
// `at` is what that returned.
void take_input(struct call *call, void *buffer, const void *at, size_t size);
