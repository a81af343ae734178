#include "base/side_stack.h"

#include "base/arch/arch.h"
#include "base/os/os.h"
#include "base/os/signals.h"

#include <pthread.h>
#include <sys/auxv.h>
#include <sys/mman.h>

// Twice what the deepest path takes.
#define AMPLE_BYTES (10 * KiB)
// The program's hooks run there too.
#define SIDE_STACK_BYTES (256 * KiB)
// No page is smaller.
#define PROBE_STEP (4 * KiB)
// What lies further from the known part than a thread's usual stack is long, is another stack.
#define LONGEST_REACH (7 * MiB)
// The kernel starts a process with twice as much below its arguments.
#define FIRST_THREAD_BYTES (64 * KiB)

enum { MOST_SIDE_STACKS = 1024, TAKEN = 1 };

// Each is the start of a mapping or 0, plus TAKEN while it is in use. They are taken from the
// front.
static uintptr_t side_stacks[MOST_SIDE_STACKS];

__asm__(".pushsection .text\n"
        ".p2align 4\n"
        ".globl call_on_stack\n"
        ".hidden call_on_stack\n"
        ".type call_on_stack, %function\n"
        "call_on_stack:\n"
        ".cfi_startproc\n" ARCH_CALL_ON_STACK ".cfi_endproc\n"
        ".size call_on_stack, . - call_on_stack\n"
        ".popsection");

// A signal handler may look between any two of these stores.
static void set_ample(uintptr_t from, uintptr_t end) {
  struct thread_stack *stack = &this_thread.stack;
  store_relaxed(&stack->ample_bytes, 0);
  store_relaxed(&stack->ample_from, from);
  __atomic_signal_fence(__ATOMIC_SEQ_CST);
  store_relaxed(&stack->ample_bytes, end > from ? end - from : 0);
}

// The first thread's stack ends with the auxiliary vector, and any other's with its descriptor.
static void find_top(uintptr_t here) {
  struct thread_stack *stack = &this_thread.stack;
  uintptr_t vector = getauxval(AT_RANDOM);
  bool is_first = vector - here < LONGEST_REACH;
  uintptr_t top = is_first ? vector : (uintptr_t)pthread_self();
  stack->mapped_from = align_down(is_first ? here - FIRST_THREAD_BYTES : top, PROBE_STEP);
  stack->top = top;
}

// Whether the thread's own stack reaches far enough below here. A guard shows where it ends.
static NOINLINE bool survey(uintptr_t here) {
  struct thread_stack *stack = &this_thread.stack;
  if (!stack->top) find_top(here);
  uintptr_t wanted = align_down(here - AMPLE_BYTES - PROBE_STEP, PROBE_STEP);
  size_t missing = stack->mapped_from - wanted;
  if (!stack->is_surveyed && missing - 1 < FIRST_THREAD_BYTES && os_can_read_all(wanted, missing))
    stack->mapped_from = wanted;
  while (!stack->is_surveyed && stack->mapped_from - wanted - 1 < LONGEST_REACH) {
    if (os_can_read(stack->mapped_from - PROBE_STEP))
      stack->mapped_from -= PROBE_STEP;
    else
      stack->is_surveyed = true;
  }
  set_ample(stack->mapped_from + AMPLE_BYTES, stack->top);
  return here - stack->ample_from < stack->ample_bytes;
}

void side_stack_init(void) { survey((uintptr_t)__builtin_dwarf_cfa()); }

void side_stack_note_coroutine(struct range coroutine) {
  struct thread_stack *stack = &this_thread.stack;
  if (coroutine.end - coroutine.start >= 2 * AMPLE_BYTES || stack->left_at) return;
  survey((uintptr_t)__builtin_dwarf_cfa());
  if (coroutine.start < stack->mapped_from || coroutine.start >= stack->top) return;
  stack->top = coroutine.start;
  set_ample(stack->mapped_from + AMPLE_BYTES, stack->top);
}

static uintptr_t map_side_stack(void) {
  long start = OS_CALL(SYS_mmap, 0, SIDE_STACK_BYTES, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK, -1, 0);
  if (os_failed(start)) return 0;
  OS_CALL(SYS_mprotect, start, PROBE_STEP, PROT_NONE);
  return (uintptr_t)start;
}

// Returns its entry, or NULL if all are in use.
static uintptr_t *take_side_stack(void) {
  for (uintptr_t *entry = side_stacks; entry < side_stacks + MOST_SIDE_STACKS; entry++) {
    uintptr_t start = load_relaxed(entry);
    if (start & TAKEN || !compare_and_swap(entry, &start, start | TAKEN)) continue;
    if (!start) store_relaxed(entry, map_side_stack() | TAKEN);
    return entry;
  }
  return NULL;
}

void side_stack_visit_idle(range_visitor *visit) {
  for (size_t i = 0; i < MOST_SIDE_STACKS; i++) {
    uintptr_t start = load_relaxed(&side_stacks[i]);
    if (start && !(start & TAKEN)) visit(range_at(start, SIDE_STACK_BYTES));
  }
}

struct call {
  void (*function)(void);
  uintptr_t words[6]; // the result takes the place of the first
};

static void make_call(void *argument) {
  typedef uintptr_t of_words(uintptr_t, uintptr_t, uintptr_t, uintptr_t, uintptr_t, uintptr_t);
  struct call *call = argument;
  uintptr_t *words = call->words;
  words[0] =
      ((of_words *)call->function)(words[0], words[1], words[2], words[3], words[4], words[5]);
}

static NOINLINE void make_call_aside(struct call *call) {
  struct thread_stack *stack = &this_thread.stack;
  uint64_t former_mask = UINT64_MAX;
  OS_CALL(SYS_rt_sigprocmask, SIG_BLOCK, &(uint64_t){~FAULT_SIGNALS}, &former_mask,
          sizeof former_mask);
  stack->held_signals = ~FAULT_SIGNALS & ~former_mask;
  uintptr_t *entry = take_side_stack(), start = entry ? load_relaxed(entry) - TAKEN : 0;
  stack->left_at = (uintptr_t)__builtin_dwarf_cfa();
  set_ample(0, UINTPTR_MAX);
  if (start)
    call_on_stack(call, make_call, (char *)start + SIDE_STACK_BYTES);
  else
    make_call(call);
  set_ample(stack->mapped_from + AMPLE_BYTES, stack->top);
  stack->left_at = 0;
  // Release pairs with the swap in take_side_stack.
  if (entry) store_release(entry, start);
  uint64_t held = stack->held_signals;
  stack->held_signals = 0;
  if (held) OS_CALL(SYS_rt_sigprocmask, SIG_UNBLOCK, &held, 0, sizeof held);
}

uintptr_t side_stack_call(uintptr_t a, uintptr_t b, uintptr_t c, uintptr_t d, uintptr_t e,
                          uintptr_t f, void (*function)(void)) {
  struct call call = {function, {a, b, c, d, e, f}};
  // The function will look for itself, from a little deeper.
  if (survey((uintptr_t)__builtin_dwarf_cfa() - PROBE_STEP / 4) && stack_is_ample())
    make_call(&call);
  else
    make_call_aside(&call);
  return call.words[0];
}
