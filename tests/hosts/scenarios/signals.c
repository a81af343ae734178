// Hosts with fault handlers, signal masks and protected memory of their own.
#include "host.h"

#include <malloc.h>
#include <setjmp.h>
#include <sys/time.h>

#pragma GCC diagnostic ignored "-Wdeprecated-declarations"

sighandler_t bsd_signal(int number, sighandler_t handler);
int __sigaction(int number, const struct sigaction *action, struct sigaction *old);

static sigjmp_buf recovery;
static volatile sig_atomic_t calls;

static void recover(int number) { siglongjmp(recovery, number); }
static void count(int number) { calls += number != 0; }

static sighandler_t by_sigaction(int number, sighandler_t handler) {
  struct sigaction action = {.sa_handler = handler}, old;
  return __sigaction(number, &action, &old) == 0 ? old.sa_handler : SIG_ERR;
}

static sighandler_t (*const setters[])(int, sighandler_t) = {signal,      bsd_signal, ssignal,
                                                             sysv_signal, sigset,     by_sigaction};

static void every_way_to_set_a_handler(void) {
  volatile char *closed = mmap(NULL, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  for (volatile size_t i = 0; i < COUNT_OF(setters); i++) {
    CHECK(setters[i](SIGSEGV, recover) == SIG_DFL);
    if (sigsetjmp(recovery, 1) == 0) CHECK(*closed && false);
    CHECK(setters[i](SIGSEGV, SIG_DFL) == (setters[i] == sysv_signal ? SIG_DFL : recover));
  }
}

static void own_fault_is_fatal(void) {
  for (int sent = 0; sent <= 1; sent++) {
    pid_t child = fork();
    if (child == 0)
      _exit(sent ? raise(SIGSEGV)
                 : *(char *)mmap(NULL, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
    CHECK(WTERMSIG(status_of(child)) == SIGSEGV);
  }
}

static void ignored_across_exec(void) {
  CHECK(signal(SIGSEGV, SIG_IGN) == SIG_DFL && raise(SIGSEGV) == 0);
  CHECK(execl("/bin/sh", "sh", "-c", "kill -SEGV $$", NULL) == 0);
}

static bool is_blocked(int number) {
  sigset_t mask;
  CHECK(pthread_sigmask(SIG_BLOCK, NULL, &mask) == 0);
  return sigismember(&mask, number);
}

static void change_one(int how, int number) {
  sigset_t one;
  sigemptyset(&one);
  sigaddset(&one, number);
  CHECK(sigprocmask(how, &one, NULL) == 0);
}

static void *check_all_blocked(void *unused) {
  CHECK(is_blocked(SIGSEGV) && is_blocked(SIGBUS) && is_blocked(SIGSTKFLT));
  return unused;
}

static void masks_read_back(void) {
  sigset_t all, before;
  sigfillset(&all);
  CHECK(signal(SIGSEGV, count) == SIG_DFL && sigprocmask(SIG_BLOCK, &all, &before) == 0);
  join(start(check_all_blocked, NULL));
  CHECK(raise(SIGSEGV) == 0 && calls == 0);
  change_one(SIG_UNBLOCK, SIGSEGV);
  CHECK(calls == 1 && !is_blocked(SIGSEGV) && raise(SIGSEGV) == 0 && calls == 2);
  change_one(SIG_BLOCK, SIGSEGV);
  change_one(SIG_UNBLOCK, SIGBUS);
  CHECK(is_blocked(SIGSEGV) && !is_blocked(SIGBUS));

  int taken;
  CHECK(sigprocmask(SIG_SETMASK, &all, NULL) == 0 && kill(getpid(), SIGSEGV) == 0);
  CHECK(sigwait(&all, &taken) == 0 && taken == SIGSEGV && calls == 2);
  CHECK(sigprocmask(SIG_SETMASK, &before, NULL) == 0 && !is_blocked(SIGSEGV));

  struct sigaction action = {.sa_handler = count, .sa_mask = all};
  CHECK(sigaction(SIGUSR1, &action, NULL) == 0 && sigaction(SIGUSR1, NULL, &action) == 0);
  CHECK(sigismember(&action.sa_mask, SIGSEGV));
}

static char *page_aligned(size_t size) {
  void *block;
  CHECK(posix_memalign(&block, page_size(), size) == 0);
  return memset(block, 1, size);
}

static void reopen(int number, siginfo_t *signal, void *context) {
  (void)context;
  char *page = (char *)signal->si_addr - (uintptr_t)signal->si_addr % page_size();
  CHECK(mprotect(page, 1, PROT_READ | PROT_WRITE) == 0);
  count(number);
}

// As the write barrier of a garbage collector does.
static void faults_on_own_blocks(void) {
  struct sigaction action = {.sa_sigaction = reopen, .sa_flags = SA_SIGINFO};
  CHECK(sigaction(SIGSEGV, &action, NULL) == 0);
  for (size_t pages = 1; pages <= 256; pages *= 4) {
    size_t size = pages * page_size();
    char *block = page_aligned(size);
    calls = 0;
    CHECK(mprotect(block, size, PROT_NONE) == 0);
    for (size_t at = 0; at < size; at += page_size()) block[at]++;
    CHECK((size_t)calls == pages);
    free(block);
  }
}

// mprotect rounds the size up, and so takes in what follows the block.
static void protect_blocks(int (*protect)(void *block, size_t size)) {
  const size_t sizes[] = {page_size(), 100, 3 * page_size() + 1, 200 * KiB + 8, 2 * MiB + 8};
  for (size_t i = 0; i < COUNT_OF(sizes); i++) {
    char *kept = pvalloc(sizes[i]), *exact = page_aligned(sizes[i]);
    CHECK(protect(kept, sizes[i]) == 0);
    // glibc would put other blocks in the rest of the page.
    if (getenv("LD_PRELOAD")) CHECK(protect(exact, sizes[i]) == 0);
  }
  churn(20000);
}

static int close_by_mprotect(void *block, size_t size) { return mprotect(block, size, PROT_NONE); }
static void protected_blocks_at_exit(void) { protect_blocks(close_by_mprotect); }

static int close_by_key(void *block, size_t size) {
  static int key;
  if (key == 0) key = pkey_alloc(0, PKEY_DISABLE_ACCESS);
  return key < 0 ? pkey_mprotect(block, size, PROT_NONE, -1)
                 : pkey_mprotect(block, size, PROT_READ | PROT_WRITE, key);
}

static void blocks_under_a_protection_key(void) { protect_blocks(close_by_key); }

static void interrupt_often(void (*handler)(int)) {
  CHECK(signal(SIGALRM, handler) != SIG_ERR);
  CHECK(setitimer(ITIMER_REAL, &(struct itimerval){{0, 500}, {0, 500}}, NULL) == 0);
}

static void leave(int number) { _Exit(number != SIGALRM); }

// NOLINTBEGIN(bugprone-signal-handler,cert-sig30-c,cert-msc54-cpp): programs do it all the same.
static void exit_at_once(int number) { exit(number != SIGALRM); }

static void fork_then_leave(int number) {
  pid_t child = fork();
  if (child == 0) leave(number);
  CHECK(status_of(child) == 0);
  leave(number);
}

static void allocate(int number) {
  static char *kept;
  free(filled(3000));
  kept = realloc(kept, 2000 + (size_t)calls % 500);
  count(number);
}
// NOLINTEND(bugprone-signal-handler,cert-sig30-c,cert-msc54-cpp)

static void exit_or_fork_in_a_handler(void) {
  for (int i = 0; i < 100; i++) {
    pid_t child = fork();
    if (child == 0) {
      interrupt_often(i % 2 ? exit_at_once : fork_then_leave);
      for (;;) free(malloc(600 * KiB));
    }
    CHECK(status_of(child) == 0);
  }
}

// glibc gets through this because the two sides use different caches.
static void allocate_in_a_handler(void) {
  // The signals go on through the exit check, which these make long.
  for (int i = 0; i < 10000; i++) CHECK(malloc(24));
  free(filled(24));
  interrupt_often(allocate);
  while (calls < 400) check_and_free(filled(24), 24);
}

SCENARIOS(SCENARIO(every_way_to_set_a_handler), SCENARIO(own_fault_is_fatal),
          SCENARIO(ignored_across_exec), SCENARIO(masks_read_back), SCENARIO(faults_on_own_blocks),
          SCENARIO(protected_blocks_at_exit), SCENARIO(blocks_under_a_protection_key),
          SCENARIO(exit_or_fork_in_a_handler), SCENARIO(allocate_in_a_handler))
