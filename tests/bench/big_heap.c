// usage: big_heap BLOCKS BYTES
// Holds BLOCKS blocks that average BYTES, says so, and then replaces a few every millisecond.
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { REPLACED_PER_ROUND = 16 };

int main(int count, char **arguments) {
  if (count != 3) return EXIT_FAILURE;
  size_t blocks = strtoul(arguments[1], NULL, 10);
  size_t average = strtoul(arguments[2], NULL, 10);
  // The blocks are never freed, so no table of them adds to the heap.
  for (size_t i = 0; i < blocks; i++) {
    void *volatile block = malloc(average / 2 + i % (average + 1));
    if (!block) return EXIT_FAILURE;
  }
  puts("ready");
  fflush(stdout);

  void *volatile recent[REPLACED_PER_ROUND] = {NULL};
  for (;; usleep(1000)) {
    for (size_t i = 0; i < REPLACED_PER_ROUND; i++) {
      free(recent[i]);
      recent[i] = malloc(average);
    }
  }
}
