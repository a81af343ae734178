// Allocates on the small stack of a coroutine. Most scenarios print how much of it was used.
#include "host.h"

#include <malloc.h>
#include <new>
#include <sys/time.h>
#include <ucontext.h>

enum { PAINT = 0x5a, ROOM = 2 * KiB };

static ucontext_t caller, coroutine;
static void (*job)(void);
static char *top;

static void enter(void) {
  top = (char *)__builtin_frame_address(0);
  job();
}

static void run_on(char *stack, size_t size, void (*work)(void)) {
  job = work;
  CHECK(getcontext(&coroutine) == 0);
  coroutine.uc_stack.ss_sp = stack;
  coroutine.uc_stack.ss_size = size;
  coroutine.uc_link = &caller;
  makecontext(&coroutine, enter, 0);
  CHECK(swapcontext(&caller, &coroutine) == 0);
}

static void print_use(const char *stack) {
  while (*stack == PAINT) stack++;
  printf("%td\n", top - stack);
}

// It has a guard just below it.
static void measure(void (*work)(void)) {
  char *pages = (char *)mmap(NULL, 2 * page_size(), PROT_READ | PROT_WRITE,
                             MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  CHECK(mprotect(pages, page_size(), PROT_NONE) == 0);
  char *stack = (char *)memset(pages + page_size(), PAINT, ROOM);
  run_on(stack, ROOM, work);
  print_use(stack);
}

static void *blocks[3000];
static size_t size_at(size_t i) {
  return i % 500 == 499 ? 40 * MiB : i % 50 == 49 ? 300 * i : 1 + i * i % 3000;
}

static void allocate_all(void) {
  for (size_t i = 0; i < COUNT_OF(blocks); i++)
    blocks[i] = i % 3 == 0   ? malloc(size_at(i))
                : i % 3 == 1 ? calloc(1, size_at(i))
                             : memalign((size_t)64 << i % 8, size_at(i));
}

static void free_all(void) {
  for (void *block : blocks) free(block);
}

static void every_call(void) {
  allocate_all();
  for (size_t i = 0; i < COUNT_OF(blocks); i++) blocks[i] = realloc(blocks[i], size_at(i + 49));
  free_all();
  for (size_t i = 0; i < 500; i++) {
    delete[] new char[size_at(i)];
    operator delete(operator new(i, std::align_val_t(64)), std::align_val_t(64));
    free(strdup("text"));
  }
  blocks[0] = malloc(0);
  malloc_usable_size(blocks[0]);
  free(blocks[0]);
  blocks[0] = malloc(SIZE_MAX / 4);
  malloc_trim(0);
}

static void usual(void) { measure(every_call); }

static void first_call_of_a_thread(void) {
  join(start([](void *) -> void * { return measure(every_call), nullptr; }, NULL));
}

static void blocks_of_an_ended_thread(void) {
  join(start([](void *) -> void * { return allocate_all(), nullptr; }, NULL));
  measure(free_all);
}

static void stack_in_a_local_array(void) {
  char stack[8 * KiB];
  memset(stack, PAINT, sizeof stack);
  run_on(stack, sizeof stack, every_call);
  print_use(stack);
}

static void recurse(char *end) {
  if ((char *)__builtin_frame_address(0) > end + ROOM) return recurse(end);
  top = (char *)__builtin_frame_address(0);
  every_call();
}

static void end_of_a_threads_stack(void) {
  join(start(
      [](void *) -> void * {
        pthread_attr_t attributes;
        void *end;
        size_t size;
        CHECK(pthread_getattr_np(pthread_self(), &attributes) == 0);
        CHECK(pthread_attr_getstack(&attributes, &end, &size) == 0);
        recurse((char *)memset(end, PAINT, ROOM));
        print_use((char *)end);
        return nullptr;
      },
      NULL));
}

static char big_stack[64 * KiB];
static volatile sig_atomic_t ticks, strays;

// As a garbage collector's does, the handler relies on where it runs.
static void handlers_stay_on_the_programs_stack(void) {
  signal(SIGALRM, [](int) {
    ticks++;
    strays += (size_t)((char *)__builtin_frame_address(0) - big_stack) >= sizeof big_stack;
  });
  run_on(big_stack, sizeof big_stack, [] {
    struct itimerval often = {{0, 100}, {0, 100}}, never = {};
    setitimer(ITIMER_REAL, &often, NULL);
    while (ticks < 200) free(malloc(100 * KiB));
    setitimer(ITIMER_REAL, &never, NULL);
  });
  CHECK(strays == 0);
  puts("0");
}

static void take_many(int a, int b, int c, int d, int e, int f, int g, int h, int i, int j) {
  CHECK(a + b + c + d + e + f + g + h == 36 && i == 9 && j == 10);
  puts("0");
}

static void arguments_arrive(void) {
  CHECK(getcontext(&coroutine) == 0);
  coroutine.uc_stack.ss_sp = big_stack;
  coroutine.uc_stack.ss_size = sizeof big_stack;
  makecontext(&coroutine, (void (*)(void))take_many, 10, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10);
  setcontext(&coroutine);
}

static void free_twice(void) {
  free(blocks[0] = malloc(24));
  free(blocks[0]);
}

static void overflow(void) {
  ((char *)(blocks[0] = malloc(21)))[21] = 1;
  free(blocks[0]);
}

static void mismatch(void) { free(blocks[0] = new char[24]); }
static void copy_too_much(void) { memcpy(malloc(24), big_stack, 25); }

static void bug_double_free(void) { measure(free_twice); }
static void bug_overflow(void) { measure(overflow); }
static void bug_mismatch(void) { measure(mismatch); }
static void bug_memcpy(void) { measure(copy_too_much); }

SCENARIOS(SCENARIO(usual), SCENARIO(first_call_of_a_thread), SCENARIO(blocks_of_an_ended_thread),
          SCENARIO(stack_in_a_local_array), SCENARIO(end_of_a_threads_stack),
          SCENARIO(handlers_stay_on_the_programs_stack), SCENARIO(arguments_arrive),
          SCENARIO(bug_double_free), SCENARIO(bug_overflow), SCENARIO(bug_mismatch),
          SCENARIO(bug_memcpy))
