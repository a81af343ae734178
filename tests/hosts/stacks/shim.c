// Preloaded in front of glibc's malloc, it captures a stack on every call and compares it with
// libunwind's. Any difference aborts the program. SHIM_COMPARE chooses the reference:
//   step       stack_unwind, on every call
//   backtrace  unw_backtrace from the ordinary libunwind, and stack_unwind now and then
#include "base/guard.h"
#include "base/libc.h"
#include "base/meta.h"
#include "base/options.h"
#include "base/os.h"
#include "base/private_pool.h"
#include "trace/frames.h"
#include "trace/modules.h"
#include "trace/stack.h"

#include <dlfcn.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

enum { STEP_INTERVAL = 1024 };

void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *block, size_t size);
void __libc_free(void *block);

static bool started, steps_always;
static int (*unw_backtrace)(void **addresses, int capacity);
static uint64_t compared;
static THREAD_LOCAL struct stack_cache *cache;
static THREAD_LOCAL stack_id last_stack;

static void start(void) {
  if (started) return;
  started = true;
  os_init();
  options_init(getenv("HEAPWARD_OPTIONS"));
  guard_init(true);
  trace_init();
}

static void print_frames(const char *title, const uint64_t *frames, uint32_t depth) {
  for (uint32_t i = 0; i < depth; i++)
    warn("%s #%u %s+0x%lx", title, i, module_by_number((uint32_t)(frames[i] >> MODULE_SHIFT)).path,
         code_address(frames[i]));
}

static void expect(const uint64_t *frames, uint32_t depth) {
  struct stack stack = stack_by_id(last_stack);
  add_relaxed(&compared, 1);
  if (depth > 0 && depth == stack.depth && !memcmp(frames, stack.frames, depth * sizeof *frames))
    return;
  print_frames("captured", stack.frames, stack.depth);
  print_frames("expected", frames, depth);
  abort();
}

static uint32_t backtrace_frames(uint64_t *frames) {
  void *addresses[MAX_STACK_DEPTH + MAX_OWN_FRAMES];
  size_t resumed = private_calls_begin();
  int count = unw_backtrace(addresses, (int)(options.stack_depth + MAX_OWN_FRAMES));
  private_calls_end(resumed);
  struct stack stack = stack_by_id(last_stack);
  uint32_t depth = 0;
  for (int i = 0; i < count && depth < options.stack_depth; i++) {
    if (object_contains(&own_library, (uintptr_t)addresses[i])) continue;
    // Encoding each address from scratch would be too slow for a whole program.
    uint64_t module = depth < stack.depth ? stack.frames[depth] >> MODULE_SHIFT : 0;
    frames[depth++] = (module << MODULE_SHIFT) + (uintptr_t)addresses[i] -
                      module_by_number((uint32_t)module).load_bias;
  }
  return depth;
}

static void capture(void) {
  start();
  last_stack = stack_capture(&cache);
  if (!steps_always && !unw_backtrace) return;
  uint64_t frames[MAX_STACK_DEPTH];
  if (steps_always || load_relaxed(&compared) % STEP_INTERVAL == 0)
    expect(frames, stack_unwind(NULL, frames, options.stack_depth));
  else
    expect(frames, backtrace_frames(frames));
}

EXPORT void *malloc(size_t size) {
  if (private_depth > 0) return private_allocate(size);
  capture();
  return __libc_malloc(size);
}

EXPORT void *calloc(size_t count, size_t size) {
  if (private_depth > 0) return private_allocate(count * size);
  capture();
  return __libc_calloc(count, size);
}

EXPORT void *realloc(void *block, size_t size) {
  if (private_pool_owns(block)) {
    void *moved = malloc(size);
    if (moved) memcpy(moved, block, min_size(size, private_size(block)));
    return moved;
  }
  if (private_depth == 0) capture();
  return __libc_realloc(block, size);
}

EXPORT void free(void *block) {
  if (private_pool_owns(block)) {
    private_free(block);
    return;
  }
  if (block && private_depth == 0) capture();
  __libc_free(block);
}

// Prints this thread's last stack as one line: LABEL SITE-ID, then MODULE,ADDRESS for each frame.
EXPORT void shim_print_stack(const char *label) {
  static char line[16 * KiB];
  struct text text = text_in(line, sizeof line);
  struct stack stack = stack_by_id(last_stack);
  text_format(&text, "%s %lx", label, stack.site_id);
  for (uint32_t i = 0; i < stack.depth; i++) {
    struct module module = module_by_number((uint32_t)(stack.frames[i] >> MODULE_SHIFT));
    text_format(&text, " %s,%lx", module.path, code_address(stack.frames[i]));
  }
  text_add_char(&text, '\n');
  write_fully(1, text.bytes, text.length);
}

static void across_fork(enum fork_stage stage) {
  trace_across_fork(stage);
  meta_across_fork(stage);
}
static void before_fork(void) { across_fork(FORK_PREPARE); }
static void in_parent(void) { across_fork(FORK_PARENT); }
static void in_child(void) { across_fork(FORK_CHILD); }

__attribute__((constructor)) static void construct(void) {
  start();
  size_t resumed = private_calls_begin();
  libc_resolve();
  trace_load_unwinder();
  pthread_atfork(before_fork, in_parent, in_child);
  const char *reference = getenv("SHIM_COMPARE");
  steps_always = reference && strcmp(reference, "step") == 0;
  if (reference && strcmp(reference, "backtrace") == 0)
    *(void **)&unw_backtrace = dlsym(dlopen("libunwind.so.8", RTLD_NOW), "unw_backtrace");
  private_calls_end(resumed);
}

__attribute__((destructor)) static void destruct(void) {
  if (compared > 0) warn("compared %lu stacks", compared);
}
