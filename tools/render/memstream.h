// Text that is printed into memory, to be measured, cut or escaped before it goes anywhere.
#pragma once

#include "snapshot/array.h"

#include <stdio.h>

struct memstream {
  FILE *stream;
  char *bytes;
  size_t size; // set by memstream_text
};

// Declares one, which is open until the end of the block.
#define MEMSTREAM(name)                                                                            \
  struct memstream name __attribute__((cleanup(memstream_close)));                                 \
  (name).stream = must_have(open_memstream(&(name).bytes, &(name).size))

// Lasts until more is printed.
static inline const char *memstream_text(struct memstream *memory) {
  return must_have(fflush(memory->stream) == 0 && !ferror(memory->stream) ? memory->bytes : NULL);
}

static inline void memstream_close(struct memstream *memory) {
  fclose(memory->stream);
  free(memory->bytes);
}
