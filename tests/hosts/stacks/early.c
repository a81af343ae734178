// A library whose constructor runs before the allocator's, and allocates a great deal.
#include <stdlib.h>

enum { BLOCKS = 300 };

__attribute__((constructor)) static void early_constructor(void) {
  for (int i = 0; i < BLOCKS; i++) free(malloc(1));
}
