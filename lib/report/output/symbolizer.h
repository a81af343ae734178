// Names for frames, from heapward-symbolizer. Answers are kept for later reports. Everything but
// symbolizer_init is called under the report lock.
#pragma once

#include "base/compiler.h"

// The strings come from the watched program, and are empty if unknown.
struct frame_name {
  const char *function, *file, *line;
  const char *symbol;  // the function as the linker knows it
  bool inlined;        // into the next name of the same frame
  bool module_changed; // its file is missing or has been rebuilt
  const char *next;
};

void symbolizer_init(void);
// Needed in a forked child, where another thread may have been adding answers.
void symbolizer_forget(void);

// Starts a batch. Earlier names may be dropped to make room.
void symbolizer_begin(void);
// False if the batch is full. An empty one has room for any report.
bool symbolizer_want(const uint64_t *frames, uint32_t depth);
void symbolizer_resolve(void);
// A sentence that says why names are lacking, or NULL.
const char *symbolizer_trouble(void);

// The innermost function at a frame.
struct frame_name frame_name(uint64_t frame);
// Moves on to the function that `name` was inlined into. False if there is none.
bool frame_name_next(struct frame_name *name);
