#include "bug.h"

void commit_bug(char *block, size_t size) {
  (void)size;
  drop(block);
  drop(block);
  survived();
}
