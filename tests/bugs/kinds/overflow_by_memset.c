#include "bug.h"

void commit_bug(char *block, size_t size) {
  memset(block, 1, size + 1);
  survived();
  drop(block);
}
