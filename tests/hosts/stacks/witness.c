// Preloaded in front of the allocator, it notes what the ordinary libunwind takes for the stack of
// each malloc and realloc: one line of addresses in $WITNESS_FILE. The modules' load biases follow.
#define UNW_LOCAL_ONLY
#include <dlfcn.h>
#include <libunwind.h>
#include <link.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_FRAMES = 64 };

static FILE *notes;
static int depth;
static bool busy;
static uintptr_t allocator_start, allocator_size;

static void *pass_on(void *block, size_t size) {
  static void *(*next_realloc)(void *, size_t);
  if (!next_realloc) *(void **)&next_realloc = dlsym(RTLD_NEXT, "realloc");
  return next_realloc(block, size);
}

// The allocator's stack starts with pass_on and then this function.
static void *witnessed(void *block, size_t size) {
  block = pass_on(block, size);
  if (!block) return NULL;
  busy = true;
  void *frames[MOST_FRAMES];
  int count = unw_backtrace(frames, MOST_FRAMES);
  // Older versions give the last byte of each call, and not the address after it.
  ptrdiff_t correction = count > 1 ? (char *)__builtin_return_address(0) - (char *)frames[1] : 0;
  // The allocator leaves out its own frames, which a checked call such as fopen adds.
  for (int i = 1, noted = 2; i < count && noted < depth; i++) {
    if ((uintptr_t)frames[i] - allocator_start < allocator_size) continue;
    fprintf(notes, "%p ", (void *)((char *)frames[i] + correction));
    noted++;
  }
  fputc('\n', notes);
  busy = false;
  return block;
}

void *realloc(void *block, size_t size) {
  return notes && !busy ? witnessed(block, size) : pass_on(block, size);
}

void *malloc(size_t size) { return notes && !busy ? witnessed(NULL, size) : pass_on(NULL, size); }

static int note_module(struct dl_phdr_info *module, size_t size, void *nothing) {
  (void)size, (void)nothing;
  fprintf(notes, "bias %#lx\n", module->dlpi_addr);
  return 0;
}

static int find_allocator(struct dl_phdr_info *module, size_t size, void *nothing) {
  (void)size, (void)nothing;
  if (!strstr(module->dlpi_name, "libheapward")) return 0;
  allocator_start = module->dlpi_addr;
  for (const ElfW(Phdr) *segment = module->dlpi_phdr;
       segment < module->dlpi_phdr + module->dlpi_phnum; segment++)
    if (segment->p_type == PT_LOAD) allocator_size = segment->p_vaddr + segment->p_memsz;
  return 1;
}

__attribute__((constructor)) static void start(void) {
  const char *frames = getenv("WITNESS_DEPTH");
  const char *path = getenv("WITNESS_FILE");
  if (!frames || !path) abort();
  dl_iterate_phdr(find_allocator, NULL);
  depth = atoi(frames);
  notes = fopen(path, "w");
}

__attribute__((destructor)) static void finish(void) {
  busy = true;
  dl_iterate_phdr(note_module, NULL);
  fclose(notes);
}
