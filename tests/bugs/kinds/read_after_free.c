#include "bug.h"

void commit_bug(char *block, size_t size) {
  drop(block);
  (void)((volatile char *)block)[size / 2];
  survived();
}
