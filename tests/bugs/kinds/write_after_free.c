#include "bug.h"

void commit_bug(char *block, size_t size) {
  drop(block);
  block[size / 2] = 1;
  survived();
}
