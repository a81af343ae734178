// Beyond the padding that aligns the block.
#include "bug.h"

void commit_bug(char *block, size_t size) {
  (void)((volatile char *)block)[(size + 15) / 16 * 16];
  survived();
  drop(block);
}
