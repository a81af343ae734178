// Text that is printed into memory, to be measured, cut or escaped before it goes anywhere.
#pragma once

#include "common/must_have.h"

#include <stdio.h>

// It must stay at one address from draft_begin to draft_release.
struct draft {
  FILE *stream;
  char *bytes;
  size_t size; // set by draft_text
};

static inline FILE *draft_begin(struct draft *draft) {
  return draft->stream = must_have(open_memstream(&draft->bytes, &draft->size));
}

// Lasts until more is printed.
static inline const char *draft_text(struct draft *draft) {
  return must_have(fflush(draft->stream) == 0 && !ferror(draft->stream) ? draft->bytes : NULL);
}

static inline void draft_release(struct draft *draft) {
  fclose(draft->stream);
  free(draft->bytes);
}
