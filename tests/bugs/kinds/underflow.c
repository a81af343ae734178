#include "bug.h"

void commit_bug(char *block, size_t size) {
  (void)size;
  block[-1] = 0;
  survived();
  drop(block);
}
