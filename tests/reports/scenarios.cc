// Heap errors in the surroundings that a report has to cope with. Usage: scenarios NAME [ARGUMENT]
#include <cerrno>
#include <csignal>
#include <cstddef>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <thread>
#include <unistd.h>
#include <vector>

static const char *argument;
static char global_table[64];
static volatile sig_atomic_t disturbed;

namespace shop {
struct Stock {
  static char *make(size_t size) { return static_cast<char *>(malloc(size)); } // line: allocate
};
} // namespace shop

static inline __attribute__((always_inline)) void inlined_free(void *block) {
  free(block); // line: free
}

static void release(void *block) { inlined_free(block); } // line: release

static void free_twice() {
  char *block = shop::Stock::make(13);
  release(block);
  release(block);
}

static void scribble(long offset) {
  char *block = shop::Stock::make(13);
  block[offset] = 'x'; // line: scribble
  release(block);
}

static void write_after_free() {
  char *block = shop::Stock::make(13);
  release(block);
  block[5] = 'x'; // line: stale
}

static void free_stray() {
  char local[16];
  const struct {
    const char *name;
    const void *pointer;
  } strays[] = {
      {"interior", shop::Stock::make(64) + 16},
      {"stack", local},
      {"global", global_table + 16},
      {"literal", "text"},
      {"file", mmap(nullptr, 1, PROT_READ, MAP_PRIVATE, open("/proc/self/exe", O_RDONLY), 0)},
      {"brk", sbrk(64)},
      {"null", reinterpret_cast<void *>(16)},
      {"junk", reinterpret_cast<void *>(0xbebebebebebebebe)},
  };
  for (const auto &stray : strays)
    if (strcmp(stray.name, argument) == 0) release(const_cast<void *>(stray.pointer));
}

static void repeat() {
  for (int i = 0; i < 5; i++) free_twice();
  release(global_table);
  printf("buffered\n");
}

static void in_named_thread() {
  std::thread([] {
    pthread_setname_np(pthread_self(), "w\033[1m\"\xff\n");
    free_twice();
  }).join();
}

static void in_many_threads() {
  static pthread_barrier_t barrier;
  std::vector<std::thread> threads(8);
  pthread_barrier_init(&barrier, nullptr, 8);
  for (auto &thread : threads)
    thread = std::thread([] {
      pthread_barrier_wait(&barrier);
      release(global_table);
    });
  for (auto &thread : threads) thread.join();
}

static void on_small_stack() {
  pthread_attr_t attributes;
  pthread_t thread;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, static_cast<size_t>(PTHREAD_STACK_MIN));
  pthread_create(
      &thread, &attributes, [](void *) -> void * { return free_twice(), nullptr; }, nullptr);
  pthread_join(thread, nullptr);
}

static void on_signal_stack() {
  const size_t page = static_cast<size_t>(getpagesize());
  const size_t size = static_cast<size_t>(sysconf(_SC_MINSIGSTKSZ)) + 4096;
  void *pages = mmap(nullptr, page + size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
  mprotect(pages, page, PROT_NONE);
  stack_t stack = {static_cast<char *>(pages) + page, 0, size};
  sigaltstack(&stack, nullptr);
  struct sigaction action = {};
  action.sa_flags = SA_ONSTACK;
  action.sa_handler = [](int) { release(global_table); };
  sigaction(SIGUSR1, &action, nullptr);
  release(nullptr); // binds free, which takes kilobytes of stack
  raise(SIGUSR1);
}

static void resist_abort() {
  sigset_t all;
  signal(SIGABRT, [](int) { _exit(0); });
  sigfillset(&all);
  sigprocmask(SIG_BLOCK, &all, nullptr);
  free_twice();
}

static void watch_for_traces() {
  signal(SIGCHLD, [](int) { disturbed = 1; });
  pthread_atfork([] { disturbed = 1; }, nullptr, nullptr);
  int first_free = dup(0);
  close(first_free);
  errno = EDOM;
  free_twice();
  if (errno != EDOM) puts("errno changed");
  if (disturbed) puts("a handler ran");
  if (dup(0) != first_free) puts("a descriptor is left");
  if (waitpid(-1, nullptr, __WALL | WNOHANG) != -1) puts("a child is left");
  puts("done");
}

static void without_descriptors() {
  const rlimit limit = {16, 16};
  setrlimit(RLIMIT_NOFILE, &limit);
  while (dup(0) >= 0) continue;
  free_twice();
}

static void under_seccomp() {
  sock_filter rules[] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
                         BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_clone, 0, 1),
                         BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
                         BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
  sock_fprog filter = {sizeof rules / sizeof *rules, rules};
  prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
  if (prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0) free_twice();
}

static void fork_after_error() {
  free_twice();
  for (int buggy = 0; buggy < 2; buggy++) {
    int status = 0;
    fflush(stdout);
    if (fork() == 0) {
      if (buggy) free_twice();
      exit(0);
    }
    wait(&status);
    printf("%d\n", WEXITSTATUS(status));
  }
}

static void into_broken_pipe() {
  int ends[2];
  if (pipe(ends) != 0) return;
  close(ends[0]);
  dup2(ends[1], STDERR_FILENO);
  free_twice();
  puts("alive");
}

static constexpr struct {
  const char *name;
  void (*run)();
} scenarios[] = {
    {"double-free", free_twice},
    {"scribble", [] { scribble(atol(argument)); }},
    {"write-after-free", write_after_free},
    {"stray", free_stray},
    {"mismatch", [] { release(operator new[](8)); }},
    {"wrong-size", [] { operator delete(operator new(24), 8); }},
    {"repeat", repeat},
    {"named-thread", in_named_thread},
    {"many-threads", in_many_threads},
    {"small-stack", on_small_stack},
    {"signal-stack", on_signal_stack},
    {"resist-abort", resist_abort},
    {"traces", watch_for_traces},
    {"no-descriptors", without_descriptors},
    {"seccomp", under_seccomp},
    {"fork", fork_after_error},
    {"broken-pipe", into_broken_pipe},
    {"closed-stderr", [] { close(STDERR_FILENO), free_twice(); }},
    {"chdir", [] { chdir("/") == 0 ? free_twice() : abort(); }},
};

int main(int argc, char **argv) {
  argument = argv[argc - 1];
  for (const auto &scenario : scenarios)
    if (argc > 1 && strcmp(scenario.name, argv[1]) == 0) scenario.run();
  return 0;
}
