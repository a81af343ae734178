// A program for the launcher to inspect. With OWN_MALLOC, it brings an allocator.
#include <stddef.h>

#ifdef OWN_MALLOC
void *malloc(size_t size) {
  (void)size;
  return NULL;
}
#endif

int main(void) { return 7; }
