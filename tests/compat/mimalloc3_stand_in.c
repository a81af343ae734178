// Enough of a libmimalloc for Heapward to take it for version 3.4, and a function that none has.
#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>

enum { BLOCK_BYTES = 64 };

static _Alignas(16) char pool[8 * BLOCK_BYTES];
static size_t used;

int mi_version(void) { return 30401; }
void mi_option_get_size(void) {}
void mi_heap_main(void) {}

// As the real one does, its constructor relies on a call that goes through the loader.
static bool started;
void mi_process_init(void) { started = true; }

__attribute__((constructor)) static void start(void) {
  mi_process_init();
  if (!started) abort();
}

void *mi_future_malloc(size_t size) {
  return size <= BLOCK_BYTES ? pool + BLOCK_BYTES * used++ : NULL;
}
bool mi_is_in_heap_region(const char *at) { return at >= pool && at < pool + sizeof pool; }
size_t mi_usable_size(const void *block) { return block ? BLOCK_BYTES : 0; }
void mi_free(const char *block) { printf("freed %td\n", (block - pool) / BLOCK_BYTES); }
