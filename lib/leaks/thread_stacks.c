// glibc keeps a thread's descriptor at the top of its stack, above its static TLS, and tells
// debuggers how to walk the lists of descriptors. Since 2.34 that is in libc's dynamic symbols,
// and before that in the full symbol table of libpthread, which distributions keep for them.
#include "leaks/thread_stacks.h"

#include "base/anchor.h"
#include "base/arch/arch.h"
#include "base/os/os.h"
#include "base/text.h"
#include "elf/next.h"
#include "elf/symbols.h"
#include "leaks/caller.h"
#include "leaks/peek.h"

#include <dlfcn.h>

// Above a descriptor there is only what the alignment of the TLS leaves.
#define MOST_ABOVE_DESCRIPTOR (64 * KiB)

enum { WORD = sizeof(uintptr_t), LIST_HEAD_BYTES = 2 * WORD, MOST_THREADS = 1 << 22 };

enum stack_list { OF_GLIBC, OF_PROGRAM, CACHED, LIST_COUNT };

static struct {
  uintptr_t heads[LIST_COUNT]; // all 0 if the layout is unknown
  size_t size, link_offset, tid_offset, dtv_offset;
} layout;

static uintptr_t fiber_mark;
INSPECTED(thread_stacks, layout);
INSPECTED(thread_stacks, fiber_mark);

struct survey {
  const struct world *world;
  const struct stopped_thread *caller;
  range_visitor *exclude;
};

// libpthread's symbols, if it has the lists; else empty.
struct directory {
  struct symbols symbols;
  uintptr_t bias;
};

static struct directory open_directory(void) {
  struct loaded_object threads;
  if (!GLIBC_IS_SPLIT || dlsym(RTLD_DEFAULT, "_thread_db_sizeof_pthread") ||
      !loader_find((uintptr_t)dlsym(RTLD_NEXT, "pthread_getattr_default_np"), &threads))
    return (struct directory){0};
  // After an upgrade the file is no longer the one in memory, and its addresses are wrong.
  struct directory directory = {symbols_in_file(threads.map->l_name), threads.map->l_addr};
  if (!symbols_describe(&directory.symbols, &threads)) directory.symbols.count = 0;
  return directory;
}

static uintptr_t find_symbol(const struct directory *directory, const char *name) {
  const struct symbols *symbols = &directory->symbols;
  for (size_t i = 0; i < symbols->count; i++)
    if (name_is(symbol_name(symbols, &symbols->items[i]), name))
      return directory->bias + symbols->items[i].st_value;
  return (uintptr_t)dlsym(RTLD_DEFAULT, name);
}

static bool find_offset(const struct directory *directory, const char *name, size_t *offset) {
  const struct { uint32_t bits, count, offset; } *field = (void *)find_symbol(directory, name);
  if (field) *offset = field->offset;
  return field;
}

static void find_lists(const struct directory *directory) {
  uintptr_t globals = (uintptr_t)dlsym(RTLD_DEFAULT, "_rtld_global");
  size_t used, user;
  if (globals && find_offset(directory, "_thread_db_rtld_global__dl_stack_used", &used) &&
      find_offset(directory, "_thread_db_rtld_global__dl_stack_user", &user)) {
    layout.heads[OF_GLIBC] = globals + used;
    layout.heads[OF_PROGRAM] = globals + user;
    if (!directory->symbols.count) layout.heads[CACHED] = globals + user + LIST_HEAD_BYTES;
  } else if (directory->symbols.count) {
    layout.heads[OF_GLIBC] = find_symbol(directory, "stack_used");
    layout.heads[OF_PROGRAM] = find_symbol(directory, "__stack_user");
  }
  if (directory->symbols.count) layout.heads[CACHED] = find_symbol(directory, "stack_cache");
}

void thread_stacks_prepare(void) {
  if (layout.size) return;
  fiber_mark = arch_caller_of_fibers(NEXT(makecontext));
  struct directory directory = open_directory();
  const uint32_t *size = (const uint32_t *)find_symbol(&directory, "_thread_db_sizeof_pthread");
  if (size && find_offset(&directory, "_thread_db_pthread_list", &layout.link_offset) &&
      find_offset(&directory, "_thread_db_pthread_tid", &layout.tid_offset) &&
      find_offset(&directory, "_thread_db_pthread_dtvp", &layout.dtv_offset)) {
    layout.size = *size;
    find_lists(&directory);
  }
  symbols_close(&directory.symbols);
  (void)dlerror(); // or the program would take a missing symbol for an error of its own
}

// The place of the stack's start and size is not published, but no other pair of words in the
// descriptor gives a range that ends just above it. Empty for the first thread.
static struct range stack_of(uintptr_t descriptor) {
  uintptr_t end = descriptor + layout.size;
  if (descriptor % WORD != 0 || !os_can_read(descriptor) || !os_can_read(end - 1))
    return (struct range){0};
  for (uintptr_t at = end - 2 * WORD; at > descriptor; at -= WORD) {
    struct range stack = range_at(load_word(at), load_word(at + WORD));
    if (stack.start > 0 && stack.end - stack.start < stack.start &&
        range_holds(stack, descriptor) && stack.end - end < MOST_ABOVE_DESCRIPTOR)
      return stack;
  }
  return (struct range){0};
}

static struct {
  struct range stack;
  uintptr_t stack_pointer;
  bool found;
} nesting;

// The kernel leaves one in a handler's frame, to say which stack is the spare.
static bool describes_inner_stack(uintptr_t at) {
  enum { LEAST_SIGNAL_STACK = 2048 };
  stack_t spare;
  __builtin_memcpy(&spare, (const void *)at, sizeof spare);
  struct range inner = range_at((uintptr_t)spare.ss_sp, spare.ss_size);
  return spare.ss_size >= LEAST_SIGNAL_STACK && (spare.ss_flags & INT32_MAX) <= SS_ONSTACK &&
         range_holds(inner, nesting.stack_pointer) && inner.start >= nesting.stack.start &&
         inner.end <= nesting.stack.end;
}

static void look_for_nesting(struct range part) {
  for (uintptr_t at = align_up(part.start, WORD); at + WORD <= part.end; at += WORD)
    if ((fiber_mark && load_word(at) == fiber_mark) ||
        (at + sizeof(stack_t) <= part.end && describes_inner_stack(at)))
      nesting.found = true;
}

// A fiber's or a handler's stack may be a local array, with frames in use below it.
static bool may_be_nested(const struct stopped_thread *thread, struct range stack) {
  nesting.stack = stack;
  nesting.stack_pointer = thread->stack_pointer;
  nesting.found = thread->on_signal_stack;
  peek_private((struct range){thread->stack_pointer, stack.end}, look_for_nesting);
  return nesting.found;
}

// Returns whether any thread runs on the stack.
static bool exclude_below_pointer(const struct survey *survey, struct range stack) {
  const struct stopped_thread *threads = survey->world->threads.items, *user = NULL;
  for (size_t i = 0, count = survey->world->threads.count; i <= count; i++) {
    const struct stopped_thread *thread = i < count ? &threads[i] : survey->caller;
    if (!thread->held || !range_holds(stack, thread->stack_pointer)) continue;
    if (user) return true; // one has its stack in a frame of the other
    user = thread;
  }
  if (user && !may_be_nested(user, stack))
    survey->exclude((struct range){stack.start, user->stack_pointer});
  return user;
}

static void visit_descriptor(const struct survey *survey, uintptr_t descriptor,
                             enum stack_list list) {
  struct range stack = stack_of(descriptor);
  if (!stack.end || exclude_below_pointer(survey, stack) || list == OF_PROGRAM) return;
  int32_t tid = *(const int32_t *)(descriptor + layout.tid_offset);
  // It runs on another stack, or was left behind by a fork and still owns what it pointed to.
  if (tid > 0 || (tid == 0 && survey->world->forked && list == CACHED)) return;
  if (list == OF_GLIBC) {
    // The descriptor has the argument of a thread about to start, or the result of one to be
    // joined.
    survey->exclude((struct range){stack.start, descriptor});
    return;
  }
  // glibc keeps the table of dynamic TLS for the next thread.
  uintptr_t dtv = descriptor + layout.dtv_offset;
  survey->exclude((struct range){stack.start, dtv});
  survey->exclude((struct range){dtv + WORD, stack.end});
}

void thread_stacks_visit_unused(const struct world *world, const struct stopped_thread *caller,
                                struct range first_stack, range_visitor *exclude) {
  struct survey survey = {world, caller, exclude};
  exclude_below_pointer(&survey, first_stack);
  for (enum stack_list list = OF_GLIBC; list < LIST_COUNT; list++) {
    // A thread may have stopped halfway through changing a list, so each step is checked.
    uintptr_t head = layout.heads[list], link = head;
    for (size_t steps = 0; steps < MOST_THREADS; steps++) {
      uintptr_t next = os_peek_word(link);
      if (!next || next == head || os_peek_word(next + WORD) != link) break;
      visit_descriptor(&survey, next - layout.link_offset, list);
      link = next;
    }
  }
}
