// Each scenario leaks blocks of known sizes, or none, and keeps others where they are hard to find.
// The second argument, if any, says what the process is denied first.
#include "denials.h"

#include <dlfcn.h>
#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <ucontext.h>
#include <unistd.h>

// NOLINTBEGIN(clang-analyzer-unix.Malloc,clang-analyzer-deadcode.DeadStores,bugprone-misplaced-*)

enum { PAGE = 4096, STACK_BYTES = 1 << 17 };

struct node {
  struct node *next, *other;
};

static void *volatile kept[8];
static __thread void *volatile kept_by_thread;
static sem_t ready;

static struct node *node(size_t size, struct node *next) {
  struct node *made = calloc(1, size);
  made->next = next;
  return made;
}

// Leaves the address all over the stack below the caller.
static void lose(size_t size) {
  void *volatile copies[512];
  copies[0] = malloc(size);
  for (size_t i = 1; i < 512; i++) copies[i] = copies[0];
}

static void wipe_stack(void) {
  volatile char bytes[16384];
  for (size_t i = 0; i < sizeof bytes; i++) bytes[i] = 0;
}

static void *map(size_t size, int sharing) {
  void *start = mmap(NULL, size, PROT_READ | PROT_WRITE, sharing | MAP_ANONYMOUS, -1, 0);
  REQUIRE(start != MAP_FAILED);
  return start;
}

static pthread_t start(void *(*body)(void *), void *argument) {
  pthread_t thread;
  REQUIRE(pthread_create(&thread, NULL, body, argument) == 0);
  return thread;
}

static void start_and_wait(void *(*body)(void *), void *argument) {
  start(body, argument);
  sem_wait(&ready);
}

static void sleep_for_ever(void) {
  sem_post(&ready);
  pause();
  abort(); // the check has woken it
}

static void plain(void) {
  printf("buffered");
  for (int i = 0; i < 3; i++) lose(100);
  lose(0);
  lose(200000);
  lose(50000000);
}

static void list(void) { node(16, node(32, node(32, NULL))); }

static void cycles(void) {
  struct node *alone = node(48, NULL);
  alone->next = node(48, alone);
  struct node *self = node(64, NULL);
  self->next = self;
  // Entered from outside, in both orders of address.
  for (int i = 0; i < 20; i++) {
    struct node *early = node(16, NULL), *first = node(32, NULL);
    first->next = node(32, first);
    (i % 2 ? early : first->next)->other = first;
    if (i % 2 == 0) early->next = first->next;
  }
}

static void freed_holder(void) {
  struct node *holder = node(64, NULL);
  holder->other = node(24, NULL);
  kept[0] = holder;
  free(holder);
}

static void past_the_end(void) { kept[0] = (char *)malloc(40) + 40; }

static void globals(void) {
  kept[0] = (char *)malloc(100) + 99;
  kept[1] = malloc(0); // NOLINT(clang-analyzer-optin.portability.UnixAPI)
  kept[2] = (char *)malloc(5000000) + 4000000;
  kept[3] = node(21, node(8195, node(16, NULL)));
  kept[4] = aligned_alloc(1 << 16, 1 << 16);
  kept_by_thread = malloc(10);
  REQUIRE(setenv("KEPT", "by libc", 1) == 0 && fopen("/dev/null", "r"));
}

static void exit_from_frame(void) {
  void *volatile local = malloc(10);
  exit(local == NULL);
}

static void mappings(void) {
  void **own = map(1 << 30, MAP_PRIVATE | MAP_NORESERVE), **shared = map(PAGE, MAP_SHARED);
  void **sealed = map(PAGE, MAP_PRIVATE), **gone = map(PAGE, MAP_PRIVATE);
  own[1 << 26] = malloc(10);
  *shared = malloc(10);
  *sealed = malloc(10);
  *gone = malloc(77);
  REQUIRE(mprotect(sealed, PAGE, PROT_NONE) == 0 && munmap(gone, PAGE) == 0);
  // Reading this one raises SIGBUS.
  REQUIRE(mmap(NULL, PAGE, PROT_WRITE, MAP_SHARED, memfd_create("empty", 0), 0) != MAP_FAILED);
}

static void protected_blocks(void) {
  for (int i = 0; i < 2; i++) {
    void **block = aligned_alloc(PAGE, 3 * (size_t)PAGE);
    block[PAGE / sizeof *block] = malloc(10);
    void *middle = (char *)block + PAGE;
    REQUIRE((i ? mprotect(middle, PAGE, PROT_NONE) : syscall(SYS_mprotect, middle, PAGE, 0)) == 0);
    kept[i] = block;
  }
}

static unsigned char residence[1 << 18];
static void *sparse;

static void show_residence(void) {
  size_t pages = 0;
  REQUIRE(mincore(sparse, sizeof residence * PAGE, residence) == 0);
  for (size_t i = 0; i < sizeof residence; i++) pages += residence[i] & 1;
  dprintf(STDOUT_FILENO, "%zu", pages);
}

static ssize_t on_flush(void *cookie, const char *bytes, size_t size) {
  (void)cookie, (void)bytes;
  show_residence();
  return (ssize_t)size;
}

// Streams are flushed after the check.
static void untouched(void) {
  sparse = aligned_alloc(PAGE, sizeof residence * PAGE);
  ((void **)sparse)[100000000] = malloc(10);
  REQUIRE(fputc('x', fopencookie(NULL, "w", (cookie_io_functions_t){.write = on_flush})) > 0);
}

static void *hold_in_tls(void *library) {
  pthread_key_t key;
  for (int i = 0; i < 40; i++)
    REQUIRE(pthread_key_create(&key, NULL) == 0 && pthread_setspecific(key, malloc(10)) == 0);
  kept_by_thread = malloc(10);
  ((void (*)(void *))dlsym(library, "keep"))(malloc(10));
  lose(33);
  wipe_stack();
  sleep_for_ever();
  return NULL;
}

static void *use_dynamic_tls(void *library) {
  ((void (*)(void *))dlsym(library, "keep"))(NULL);
  return NULL;
}

static void tls(void) {
  void *library = dlopen(getenv("PLUGIN"), RTLD_NOW);
  REQUIRE(library);
  start_and_wait(hold_in_tls, library);
  pthread_join(start(use_dynamic_tls, library), NULL);
}

static void *hold_in_call(void *block) {
  struct epoll_event event;
  int poller = epoll_create1(0);
  sigset_t all;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, NULL);
  void *volatile local = ((struct node *)block)->next;
  ((struct node *)block)->next = NULL;
  sem_post(&ready);
#ifdef __aarch64__
  while (epoll_wait(poller, &event, 1, -1) < 0) continue; // the call cannot be restarted there
#else
  epoll_wait(poller, &event, 1, -1);
#endif
  abort(); // the check has woken it
  return local;
}

static void lose_deep_down(size_t size) {
  volatile char gap[8192];
  gap[0] = 0;
  lose(size + (size_t)gap[0]);
}

static void *lose_and_sleep(void *unused) {
  lose_deep_down(44);
  free(malloc(1)); // clears the scratch registers
  sleep_for_ever();
  return unused;
}

static ssize_t linger(void *cookie, const char *bytes, size_t size) {
  (void)cookie, (void)bytes;
  poll(NULL, 0, 50);
  return (ssize_t)size;
}

// Any thread that the check has woken gets time to say so.
static void blocked(void) {
  start_and_wait(hold_in_call, node(16, node(16, NULL)));
  start_and_wait(lose_and_sleep, NULL);
  poll(NULL, 0, 50);
  REQUIRE(fputc('x', fopencookie(NULL, "w", (cookie_io_functions_t){.write = linger})) > 0);
}

static void *hold_with_bare_mask(void *unused) {
  uint64_t all = UINT64_MAX;
  void *volatile local = malloc(10);
  syscall(SYS_rt_sigprocmask, SIG_SETMASK, &all, NULL, sizeof all);
  sleep_for_ever();
  return local ? unused : NULL;
}

static void bare_mask(void) {
  start_and_wait(hold_with_bare_mask, NULL);
  lose(55);
}

static volatile int spinning;

static void *hold_in_registers(void *unused) {
  uintptr_t first = ~(uintptr_t)malloc(10), second = ~(uintptr_t)malloc(10);
  wipe_stack();
#if defined(__x86_64__)
  __asm__ volatile("not %0; not %1; movq %1, %%xmm9; xor %1, %1; movl $1, %2; 1: pause; jmp 1b"
                   : "+r"(first), "+r"(second), "=m"(spinning)::"xmm9");
#else
  __asm__ volatile("mvn %0, %0; mvn %1, %1; fmov d9, %1; mov %1, 1; str %w1, %2; 1: b 1b"
                   : "+r"(first), "+r"(second), "=m"(spinning)::"v9");
#endif
  return unused;
}

static void registers(void) {
  start(hold_in_registers, NULL);
  while (!spinning) poll(NULL, 0, 1);
}

static void *lose_and_return(void *argument) {
  lose(66);
  kept_by_thread = malloc(11);
  return argument;
}

static void *return_block(void *tid) {
  *(volatile pid_t *)tid = gettid();
  lose(88);
  return malloc(10);
}

static void exited(void) {
  static volatile pid_t tid;
  start(return_block, (void *)&tid);
  while (!tid || tgkill(getpid(), tid, 0) == 0) poll(NULL, 0, 1);
  pthread_join(start(lose_and_return, malloc(22)), NULL);
}

static void *lose_and_vanish(void *tid) {
  lose(88);
  *(volatile pid_t *)tid = gettid();
  return NULL;
}

static void *stand_by(void *unused) {
  sleep_for_ever();
  return unused;
}

// The other thread makes the check run in a tracer, which must not take itself for a fork.
static void detached(void) {
  static volatile pid_t tid;
  start(stand_by, NULL);
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
  pthread_create(&(pthread_t){0}, &attributes, lose_and_vanish, (void *)&tid);
  while (!tid || tgkill(getpid(), tid, 0) == 0) poll(NULL, 0, 1);
}

static pthread_t first_thread;

static void *outlive(void *unused) {
  pthread_join(first_thread, NULL);
  lose(99);
  exit(0);
  return unused;
}

static void first_thread_exits(void) {
  first_thread = pthread_self();
  kept[0] = malloc(10);
  start(outlive, NULL);
  pthread_exit(NULL);
}

static void *hold_on_stack(void *unused) {
  void *volatile local = malloc(10);
  sleep_for_ever();
  return local ? unused : NULL;
}

// Its stack is the upper part of a mapping whose lower part holds a pointer.
static void given_stack(void) {
  char *memory = map(2 * (size_t)STACK_BYTES, MAP_PRIVATE);
  *(void **)memory = malloc(10);
  char *stacks[] = {memory + STACK_BYTES, malloc(STACK_BYTES)};
  for (size_t i = 0; i < 2; i++) {
    pthread_attr_t attributes;
    pthread_t thread;
    pthread_attr_init(&attributes);
    pthread_attr_setstack(&attributes, stacks[i], STACK_BYTES);
    REQUIRE(pthread_create(&thread, &attributes, hold_on_stack, NULL) == 0);
    sem_wait(&ready);
  }
}

static void enter_fiber(void *stack) {
  static ucontext_t fiber;
  void *volatile local = malloc(10);
  getcontext(&fiber);
  fiber.uc_stack = (stack_t){.ss_sp = stack, .ss_size = STACK_BYTES};
  makecontext(&fiber, exit_from_frame, 0);
  if (local) setcontext(&fiber);
}

static void fiber_in_block(void) { enter_fiber(malloc(STACK_BYTES)); }

static void fiber_in_frame(void) {
  char stack[STACK_BYTES];
  enter_fiber(stack);
}

static void exit_in_handler(int number) { exit(number != SIGUSR1); } // NOLINT

static void raise_holding(void) {
  void *volatile local = malloc(10);
  REQUIRE(local && raise(SIGUSR1) == 0);
}

static void handler_in_frame(void) {
  char stack[STACK_BYTES];
  sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, NULL);
  sigaction(SIGUSR1, &(struct sigaction){.sa_handler = exit_in_handler, .sa_flags = SA_ONSTACK}, 0);
  raise_holding();
}

static void forked(void) {
  start_and_wait(hold_on_stack, NULL);
  int status = 0;
  if (fork() == 0) exit(0);
  REQUIRE(wait(&status) > 0 && status == 0);
}

static void *churn(void *seed) {
  void **table = NULL;
  size_t count = 0;
  sem_post(&ready);
  for (unsigned state = (unsigned)(uintptr_t)seed;;) {
    size_t wanted = (size_t)rand_r(&state) % 16 + 1;
    while (count > wanted) free(table[--count]);
    table = realloc(table, wanted * sizeof *table + (size_t)rand_r(&state) % 4 * 300000);
    for (; count < wanted; count++) table[count] = node(16 + (size_t)rand_r(&state) % 3000, NULL);
  }
  return NULL;
}

static void *come_and_go(void *block) {
  free(block);
  return malloc(10);
}

static void *spawn(void *unused) {
  sem_post(&ready);
  for (void *result;; free(result)) pthread_join(start(come_and_go, malloc(10)), &result);
  return unused;
}

static void busy(void) {
  for (uintptr_t i = 0; i < 3; i++) start_and_wait(churn, (void *)(i + (uintptr_t)getpid()));
  start_and_wait(spawn, NULL);
  poll(NULL, 0, 10);
}

static size_t check_now(void) { return ((size_t(*)(void))dlsym(RTLD_DEFAULT, "hw_check_leaks"))(); }

static void *check_often(void *unused) {
  for (int i = 0; i < 15; i++) REQUIRE(check_now() == 1);
  return unused;
}

// One report must not hide the leak from the next check, or from one in another thread.
static void on_demand(void) {
  busy();
  REQUIRE(check_now() == 0);
  lose_deep_down(123);
  wipe_stack();
  pthread_t other = start(check_often, NULL);
  check_often(NULL);
  pthread_join(other, NULL);
}

static void first_class_heap(void) {
  void *(*create)(void) = (void *(*)(void))dlsym(RTLD_DEFAULT, "mi_heap_new");
  void *(*take)(void *, size_t) = (void *(*)(void *, size_t))dlsym(RTLD_DEFAULT, "mi_heap_malloc");
  void *heaps[] = {create(), create()};
  for (size_t i = 0; i < 2; i++) REQUIRE(take(heaps[i], 10 + i) && take(heaps[i], 3000000));
  kept[0] = heaps[0];
  ((void (*)(void *))dlsym(RTLD_DEFAULT, "mi_heap_delete"))(heaps[1]);
}

static struct node *from_vendor(void) { return node(16, NULL); }

static void suppressed(void) {
  from_vendor()->next = node(32, NULL);
  if (getenv("ALSO")) lose(100);
}

static void no_descriptors(void) {
  kept[0] = malloc(10);
  lose(12);
  REQUIRE(setrlimit(RLIMIT_NOFILE, &(struct rlimit){3, 3}) == 0);
}

static void long_list(void) {
  const char *count = getenv("COUNT");
  for (long i = strtol(count ? count : "1", NULL, 10); i > 0; i--) {
    kept[0] = node(32, kept[0]);
    kept[1] = node(32, kept[1]);
  }
  kept[1] = NULL;
}

// NOLINTEND(clang-analyzer-unix.Malloc,clang-analyzer-deadcode.DeadStores,bugprone-misplaced-*)

#define SCENARIO(name)                                                                             \
  { #name, name }

static const struct {
  const char *name;
  void (*play)(void);
} scenarios[] = {
    SCENARIO(plain),
    SCENARIO(list),
    SCENARIO(cycles),
    SCENARIO(freed_holder),
    SCENARIO(past_the_end),
    SCENARIO(globals),
    SCENARIO(exit_from_frame),
    SCENARIO(mappings),
    SCENARIO(protected_blocks),
    SCENARIO(untouched),
    SCENARIO(tls),
    SCENARIO(blocked),
    SCENARIO(bare_mask),
    SCENARIO(registers),
    SCENARIO(exited),
    SCENARIO(detached),
    SCENARIO(first_thread_exits),
    SCENARIO(given_stack),
    SCENARIO(fiber_in_block),
    SCENARIO(fiber_in_frame),
    SCENARIO(handler_in_frame),
    SCENARIO(forked),
    SCENARIO(busy),
    SCENARIO(suppressed),
    SCENARIO(no_descriptors),
    SCENARIO(long_list),
    SCENARIO(on_demand),
    SCENARIO(first_class_heap),
};

int main(int count, char **arguments) {
  sem_init(&ready, 0, 0);
  if (count > 2) deny(arguments[2]);
  for (size_t i = 0; count > 1 && i < sizeof scenarios / sizeof *scenarios; i++) {
    if (strcmp(arguments[1], scenarios[i].name) != 0) continue;
    scenarios[i].play();
    return 0;
  }
  return 2;
}
