// Allocation on stacks that are small, or that no unwinder knows.
#include "host.h"

#include <ucontext.h>

static ucontext_t scheduler, fibers[8];
static size_t running;

static void fiber(void) {
  for (;;) {
    char *block = filled(70);
    churn(20);
    CHECK(swapcontext(&fibers[running], &scheduler) == 0);
    check_and_free(block, 70);
  }
}

static void *resume_fibers(void *unused) {
  for (running = 0; running < COUNT_OF(fibers); running++)
    CHECK(swapcontext(&scheduler, &fibers[running]) == 0);
  return unused;
}

static void fibers_on_heap_stacks(void) {
  size_t size = 16 * KiB + page_size();
  for (running = 0; running < COUNT_OF(fibers); running++) {
    ucontext_t *context = &fibers[running];
    CHECK(getcontext(context) == 0);
    context->uc_stack = (stack_t){.ss_sp = valloc(size), .ss_size = size};
    CHECK(mprotect(context->uc_stack.ss_sp, page_size(), PROT_NONE) == 0);
    makecontext(context, fiber, 0);
  }
  for (int round = 0; round < 10; round++) {
    resume_fibers(NULL);
    join(start(resume_fibers, NULL));
  }
  for (size_t i = 0; i < COUNT_OF(fibers); i++) {
    CHECK(mprotect(fibers[i].uc_stack.ss_sp, page_size(), PROT_READ | PROT_WRITE) == 0);
    free(fibers[i].uc_stack.ss_sp);
  }
}

static void smallest_threads(void) {
  for (int i = 0; i < 10; i++) join(start_with_stack(churn_briefly, NULL, 16 * KiB));
}

static void churn_in_handler(int number) { churn(100 + (size_t)number); }

static void alternate_signal_stack(void) {
  size_t size = (size_t)sysconf(_SC_MINSIGSTKSZ) + 8 * KiB;
  char *stack =
      mmap(NULL, page_size() + size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  CHECK(mprotect(stack, page_size(), PROT_NONE) == 0);
  CHECK(sigaltstack(&(stack_t){.ss_sp = stack + page_size(), .ss_size = size}, NULL) == 0);
  struct sigaction action = {.sa_handler = churn_in_handler, .sa_flags = SA_ONSTACK};
  CHECK(sigaction(SIGUSR1, &action, NULL) == 0 && raise(SIGUSR1) == 0);
}

// Calls its second argument with its first, and with rubbish in the frame pointer.
#if defined(__x86_64__)
// push rbp; or rbp, -1; call rsi; pop rbp; ret
static const uint8_t code[] = {0x55, 0x48, 0x83, 0xcd, 0xff, 0xff, 0xd6, 0x5d, 0xc3};
#else
// stp x29, x30, [sp, -16]!; mov x29, -1; blr x1; ldp x29, x30, [sp], 16; ret
static const uint32_t code[] = {0xa9bf7bfd, 0x9280001d, 0xd63f0020, 0xa8c17bfd, 0xd65f03c0};
#endif

static void generated_code_in_a_block(void) {
  for (int i = 0; i < 20; i++) {
    char *block = memcpy(valloc(page_size()), code, sizeof code);
    CHECK(mprotect(block, page_size(), PROT_READ | PROT_EXEC) == 0);
    __builtin___clear_cache(block, block + sizeof code);
    ((void (*)(size_t, void (*)(size_t)))(void *)block)(50, churn);
    CHECK(mprotect(block, page_size(), PROT_READ | PROT_WRITE) == 0);
    free(block);
  }
}

SCENARIOS(SCENARIO(fibers_on_heap_stacks), SCENARIO(smallest_threads),
          SCENARIO(alternate_signal_stack), SCENARIO(generated_code_in_a_block))
