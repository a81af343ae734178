// Text that is printed into memory, to be measured, cut or escaped before it goes anywhere.
#pragma once

#include "snapshot/array.h"

#include <stdio.h>

// It must stay at one address while it is open.
struct memstream {
  FILE *stream;
  char *bytes;
  size_t size; // set by memstream_text
};

static inline FILE *memstream_open(struct memstream *memory) {
  return memory->stream = must_have(open_memstream(&memory->bytes, &memory->size));
}

// Lasts until more is printed.
static inline const char *memstream_text(struct memstream *memory) {
  return must_have(fflush(memory->stream) == 0 && !ferror(memory->stream) ? memory->bytes : NULL);
}

static inline void memstream_close(struct memstream *memory) {
  fclose(memory->stream);
  free(memory->bytes);
}
