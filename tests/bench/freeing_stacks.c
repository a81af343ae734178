// Preloaded before the allocator. At exit it adds a line to the file that FREEING_STACKS names: the
// number of distinct stacks that freed a block, and how many of those ever freed a guarded one. It
// is for programs with one thread.
#include <dlfcn.h>
#include <errno.h>
#include <libunwind.h>
#include <malloc.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/uio.h>
#include <unistd.h>

enum { FRAMES = 4, TABLE_SIZE = 1 << 18, BLOCK_ALIGNMENT = 16 };

static struct {
  uint64_t hash;
  bool freed_guarded;
} stacks[TABLE_SIZE];
static size_t stack_count, guarded_count;
static bool unwinding;

static bool touches_guard(void *block) {
  uintptr_t end = ((uintptr_t)block + malloc_usable_size(block) + BLOCK_ALIGNMENT - 1) &
                  -(uintptr_t)BLOCK_ALIGNMENT;
  char byte;
  struct iovec to = {&byte, 1}, from = {(void *)end, 1};
  int saved_errno = errno;
  bool touches =
      end % (uintptr_t)getpagesize() == 0 && process_vm_readv(getpid(), &to, 1, &from, 1, 0) < 0;
  errno = saved_errno;
  return touches;
}

static __attribute__((noinline)) void note_free(void *block) {
  enum { OWN_FRAMES = 2 };
  if (!block || unwinding || stack_count >= TABLE_SIZE / 2) return;
  void *frames[OWN_FRAMES + FRAMES];
  unwinding = true;
  int count = unw_backtrace(frames, OWN_FRAMES + FRAMES);
  unwinding = false;
  uint64_t hash = 1;
  for (int i = OWN_FRAMES; i < count; i++)
    hash = (hash ^ hash >> 29 ^ (uintptr_t)frames[i]) * UINT64_C(0x9e3779b97f4a7c15) | 1;
  size_t at = hash >> 46;
  while (stacks[at].hash && stacks[at].hash != hash) at = (at + 1) % TABLE_SIZE;
  stack_count += !stacks[at].hash;
  stacks[at].hash = hash;
  if (stacks[at].freed_guarded || !touches_guard(block)) return;
  stacks[at].freed_guarded = true;
  guarded_count++;
}

// The allocator is jumped to, so that it sees the program as its caller.
void free(void *block) {
  static void (*next)(void *);
  if (!next) next = dlsym(RTLD_NEXT, "free");
  note_free(block);
  next(block);
}

void *realloc(void *block, size_t size) {
  static void *(*next)(void *, size_t);
  if (!next) next = dlsym(RTLD_NEXT, "realloc");
  note_free(block);
  return next(block, size);
}

static __attribute__((destructor)) void write_counts(void) {
  const char *path = getenv("FREEING_STACKS");
  FILE *file = path ? fopen(path, "ae") : NULL;
  if (!file) return;
  fprintf(file, "%zu %zu\n", stack_count, guarded_count);
  fclose(file);
}
