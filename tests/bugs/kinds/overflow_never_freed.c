#include "bug.h"

void commit_bug(char *block, size_t size) {
  block[size] = 1;
  survived();
}
