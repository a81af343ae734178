// Allocates from awkward places, under shim.c. The first argument names the scene.
#include <alloca.h>
#include <assert.h>
#include <dlfcn.h>
#include <execinfo.h>
#include <fcntl.h>
#include <link.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <ucontext.h>
#include <unistd.h>

#define FRAME __attribute__((noinline)) static
#define KEEP(pointer) __asm__ volatile("" : : "r"(pointer) : "memory")

enum { STACK_BYTES = 65536, ROUNDS = 3, THREADS = 3, PAINT = 0xa5 };

__attribute__((weak)) void shim_print_stack(const char *label);

// Read at run time, so that no loop is unrolled into several call sites.
static volatile int rounds = ROUNDS;
static volatile size_t step = 256;
static char **arguments;

FRAME void allocate(const char *label) {
  void *block = malloc(1);
  if (label) shim_print_stack(label);
  free(block);
  KEEP(label);
}

FRAME void plain(void) {
  allocate("plain");
  KEEP(0);
}

FRAME void inner_alloca(size_t size) {
  char *bytes = alloca(size);
  KEEP(bytes);
  allocate("alloca");
  KEEP(bytes);
}

FRAME void outer_array(size_t size, size_t inner_size) {
  char bytes[size];
  KEEP(bytes);
  if (size % 512 == 0) {
    inner_alloca(inner_size);
    KEEP(bytes);
  } else {
    inner_alloca(inner_size);
    __asm__ volatile("nop"); // keeps the two calls apart
  }
}

// The sizes add up to the same, so each capture starts at the same stack pointer, above which lie
// the return addresses of the rounds before.
FRAME void variable_frames(void) {
  for (int round = 0; round < rounds; round++)
    for (size_t size = 256; size < 2048; size += step) outer_array(size, 2048 - size);
}

FRAME void realigned_frame(size_t size) {
  _Alignas(256) char aligned[256];
  char *bytes = alloca(size);
  KEEP(aligned);
  KEEP(bytes);
  allocate("realigned");
  KEEP(bytes);
}

FRAME void realigned(void) {
  for (int round = 0; round < 4 * rounds; round++) realigned_frame(16 + 48 * (size_t)(round % 4));
}

FRAME void huge_frame(void) {
  char bytes[2 << 20];
  KEEP(bytes);
  for (int round = 0; round < rounds; round++) allocate("huge_frame");
  KEEP(bytes);
}

// Recursion that branches: thousands of stacks that differ in one frame, at the same depths.
FRAME void branch(int depth) {
  if (depth == 0) {
    allocate(NULL);
  } else {
    branch(depth - 1);
    KEEP(0);
    branch(depth - 1);
  }
  KEEP(0);
}

FRAME void branching(void) {
  for (int round = 0; round < rounds; round++) branch(10);
}

FRAME void handler(int number) {
  allocate("signal");
  KEEP(number);
}

FRAME void signals(void) {
  static char alternate[STACK_BYTES];
  sigaltstack(&(stack_t){.ss_sp = alternate, .ss_size = sizeof alternate}, NULL);
  for (int round = 0; round < 2 * rounds; round++) {
    struct sigaction action = {.sa_handler = handler, .sa_flags = round % 2 ? SA_ONSTACK : 0};
    sigaction(SIGUSR1, &action, NULL);
    raise(SIGUSR1);
  }
}

static char *map(size_t size, int protection) {
  char *start = mmap(NULL, size, protection, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  assert(start != MAP_FAILED);
  return start;
}

static void run_on(char *stack, void (*function)(void)) {
  static ucontext_t fiber, home;
  getcontext(&fiber);
  fiber.uc_stack = (stack_t){.ss_sp = stack, .ss_size = STACK_BYTES};
  fiber.uc_link = &home;
  makecontext(&fiber, function, 0);
  swapcontext(&home, &fiber);
}

FRAME void fibers(void) {
  for (int round = 0; round < rounds; round++) {
    char *stack = map(2 * (size_t)STACK_BYTES, PROT_READ | PROT_WRITE);
    mprotect(stack + STACK_BYTES, STACK_BYTES, PROT_NONE);
    run_on(stack, plain);
    munmap(stack, 2 * (size_t)STACK_BYTES);
  }
}

// Its unwind data says that the caller's frame is beyond the end of the stack.
FRAME void liar(void) {
  __asm__ volatile(".cfi_adjust_cfa_offset 8192");
  allocate("liar");
  __asm__ volatile(".cfi_adjust_cfa_offset -8192");
}

FRAME void wrong_unwind_data(void) {
  char *stack = map(2 * (size_t)STACK_BYTES, PROT_READ | PROT_WRITE);
  for (int round = 0; round < 2 * rounds; round++) {
    if (round == rounds) mprotect(stack + STACK_BYTES, STACK_BYTES, PROT_NONE);
    run_on(stack, liar);
  }
}

// Calls its second argument with its first, and leaves rubbish in the frame pointer meanwhile.
FRAME void generated_code(void) {
#if defined(__x86_64__)
  // push %rbp; mov $8, %ebp; call *%rsi; pop %rbp; ret
  static const uint8_t code[] = {0x55, 0xbd, 8, 0, 0, 0, 0xff, 0xd6, 0x5d, 0xc3};
#else
  // stp x29, x30, [sp, -16]!; mov x29, 8; blr x1; ldp x29, x30, [sp], 16; ret
  static const uint32_t code[] = {0xa9bf7bfd, 0xd280011d, 0xd63f0020, 0xa8c17bfd, 0xd65f03c0};
#endif
  char *page = map(STACK_BYTES, PROT_READ | PROT_WRITE | PROT_EXEC);
  memcpy(page, code, sizeof code);
  __builtin___clear_cache(page, page + sizeof code);
  for (int round = 0; round < rounds; round++)
    ((void (*)(const char *, void (*)(const char *)))page)("generated", allocate);
}

FRAME void measure(void) {
  allocate(NULL);
  KEEP(0);
}

// The first capture from a new place does the most work.
FRAME void stack_use(void) {
  allocate(NULL); // binds malloc and free
  char *stack = map(STACK_BYTES, PROT_READ | PROT_WRITE);
  memset(stack, PAINT, STACK_BYTES);
  run_on(stack, measure);
  size_t untouched = 0;
  while ((uint8_t)stack[untouched] == PAINT) untouched++;
  printf("%zu\n", STACK_BYTES - untouched);
}

typedef void plugin_function(void (*callback)(const char *), const char *label);

FRAME void plugins(void) {
  for (char **path = arguments; *path; path++) {
    void *plugin = dlopen(*path, RTLD_NOW);
    assert(plugin && chdir("/") == 0);
    plugin_function *call = (plugin_function *)dlsym(plugin, "plugin_call");
    char label[32];
    snprintf(label, sizeof label, "%p", (void *)call);
    for (int round = 0; round < rounds; round++) call(allocate, label);
    dlclose(plugin);
  }
}

static int visit_object(struct dl_phdr_info *object, size_t size, void *nothing) {
  (void)object, (void)size, (void)nothing;
  branch(2);
  return 0;
}

static bool stopping;

static void *churn(void *path) {
  while (!__atomic_load_n(&stopping, __ATOMIC_RELAXED)) {
    dl_iterate_phdr(visit_object, NULL);
    void *plugin = dlopen(path, RTLD_NOW);
    ((plugin_function *)dlsym(plugin, "plugin_call"))(allocate, NULL);
    dlclose(plugin);
  }
  return NULL;
}

// Each child meets new return addresses, with whatever locks the other threads held.
FRAME void forks(void) {
  pthread_t threads[THREADS];
  for (int i = 0; i < THREADS; i++) pthread_create(&threads[i], NULL, churn, arguments[i % 2]);
  for (int round = 0; round < 20 * rounds; round++) {
    pid_t child = fork();
    if (child == 0) {
      measure();
      _exit(0);
    }
    int status = -1;
    assert(waitpid(child, &status, 0) == child && status == 0);
  }
  __atomic_store_n(&stopping, true, __ATOMIC_RELAXED);
  for (int i = 0; i < THREADS; i++) pthread_join(threads[i], NULL);
}

FRAME void unnoticed(void) {
  allocate(NULL);
  for (int file = 3; file < 64; file++) assert(fcntl(file, F_GETFD) == -1);
  assert(dlerror() == NULL);
  assert(dlsym(RTLD_DEFAULT, "unw_backtrace") == NULL);
  assert(dlsym(RTLD_DEFAULT, "_Unwind_RaiseException") == NULL);
  Dl_info found;
  assert(dladdr(dlsym(RTLD_DEFAULT, "backtrace"), &found) && strstr(found.dli_fname, "libc.so"));
}

int main(int count, char **words) {
  static const struct {
    const char *name;
    void (*run)(void);
  } scenes[] = {
#define SCENE(name) {#name, name}
      SCENE(plain),     SCENE(variable_frames), SCENE(realigned), SCENE(huge_frame),
      SCENE(branching), SCENE(signals),         SCENE(fibers),    SCENE(wrong_unwind_data),
      SCENE(stack_use), SCENE(generated_code),  SCENE(plugins),   SCENE(forks),
      SCENE(unnoticed)};
  arguments = words + 2;
  for (size_t i = 0; count > 1 && i < sizeof scenes / sizeof *scenes; i++) {
    if (strcmp(words[1], scenes[i].name) != 0) continue;
    scenes[i].run();
    return 0;
  }
  return 2;
}
