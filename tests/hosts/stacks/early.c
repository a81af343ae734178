// A library whose constructor runs before the allocator's, and allocates a great deal.
#include <stdlib.h>
#include <string.h>

enum { BLOCKS = 300 };

__attribute__((weak)) void shim_print_stack(const char *label);

__attribute__((constructor)) static void early_constructor(void) {
  for (int i = 0; i < BLOCKS; i++) {
    char *copy = strdup("early");
    shim_print_stack(copy);
    free(copy);
  }
}
