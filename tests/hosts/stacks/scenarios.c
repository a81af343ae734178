// Allocates from awkward places. The first argument names the scenario.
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

// libgcc's interface for generated code.
void __register_frame(void *table);
void __deregister_frame(void *table);

typedef void caller(void (*callback)(void));

// Read at run time, so that no loop is unrolled into several call sites.
static volatile int rounds = ROUNDS;
static volatile size_t step = 256;
static char **arguments;

FRAME void allocate(void) {
  free(malloc(1));
  KEEP(0);
}

FRAME void plain(void) {
  allocate();
  KEEP(0);
}

FRAME void inner_alloca(size_t size) {
  char *bytes = alloca(size);
  KEEP(bytes);
  allocate();
  KEEP(bytes);
}

FRAME void outer_array(size_t size, size_t inner_size) {
  char bytes[size];
  KEEP(bytes);
  if (size % 512 == 0) {
    inner_alloca(inner_size);
    KEEP(bytes);
  } else {
    __asm__ volatile("nop"); // these keep the two calls apart
    inner_alloca(inner_size);
    __asm__ volatile("nop");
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
  allocate();
  KEEP(bytes);
}

FRAME void realigned(void) {
  for (int round = 0; round < 4 * rounds; round++) realigned_frame(16 + 48 * (size_t)(round % 4));
}

FRAME void huge_frame(void) {
  char bytes[2 << 20];
  KEEP(bytes);
  for (int round = 0; round < rounds; round++) allocate();
  KEEP(bytes);
}

// Recursion that branches: thousands of stacks that differ in one frame, at the same depths.
FRAME void branch(int depth) {
  if (depth == 0) {
    allocate();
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
  allocate();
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
  allocate();
  __asm__ volatile(".cfi_adjust_cfa_offset -8192");
}

FRAME void wrong_unwind_data(void) {
  char *stack = map(2 * (size_t)STACK_BYTES, PROT_READ | PROT_WRITE);
  for (int round = 0; round < 2 * rounds; round++) {
    if (round == rounds) mprotect(stack + STACK_BYTES, STACK_BYTES, PROT_NONE);
    run_on(stack, liar);
  }
}

// Calls its argument, and leaves rubbish in the frame pointer meanwhile.
FRAME void generated_code(void) {
#if defined(__x86_64__)
  // push %rbp; mov $8, %ebp; call *%rdi; pop %rbp; ret
  static const uint8_t code[] = {0x55, 0xbd, 8, 0, 0, 0, 0xff, 0xd7, 0x5d, 0xc3};
#else
  // stp x29, x30, [sp, -16]!; mov x29, 8; blr x0; ldp x29, x30, [sp], 16; ret
  static const uint32_t code[] = {0xa9bf7bfd, 0xd280011d, 0xd63f0000, 0xa8c17bfd, 0xd65f03c0};
#endif
  char *page = map(STACK_BYTES, PROT_READ | PROT_WRITE | PROT_EXEC);
  memcpy(page, code, sizeof code);
  __builtin___clear_cache(page, page + sizeof code);
  for (int round = 0; round < rounds; round++) ((caller *)page)(allocate);
}

FRAME void measure(void) {
  allocate();
  KEEP(0);
}

// The first capture from a new place does the most work.
FRAME void stack_use(void) {
  allocate(); // binds malloc and free
  char *stack = map(STACK_BYTES, PROT_READ | PROT_WRITE);
  memset(stack, PAINT, STACK_BYTES);
  run_on(stack, measure);
  size_t untouched = 0;
  while ((uint8_t)stack[untouched] == PAINT) untouched++;
  printf("%zu\n", STACK_BYTES - untouched);
}

FRAME void *small_thread_main(void *nothing) {
  for (int round = 0; round < rounds; round++) allocate();
  KEEP(0);
  return nothing;
}

FRAME void small_thread(void) {
  pthread_t thread;
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  assert(pthread_attr_setstacksize(&attributes, (size_t)PTHREAD_STACK_MIN) == 0);
  assert(pthread_create(&thread, &attributes, small_thread_main, NULL) == 0);
  pthread_join(thread, NULL);
}

FRAME void plugins(void) {
  for (char **path = arguments; *path; path++) {
    void *plugin = dlopen(*path, RTLD_NOW);
    assert(plugin && chdir("/") == 0);
    caller *call = (caller *)dlsym(plugin, "plugin_call");
    printf("%p\n", (void *)call);
    for (int round = 0; round < rounds; round++) call(allocate);
    dlclose(plugin);
  }
}

static int visit_object(struct dl_phdr_info *object, size_t size, void *nothing) {
  (void)object, (void)size, (void)nothing;
  branch(2);
  return 0;
}

static void register_frames(void) {
  // One entry of 12 bytes that describes no code, and the end.
  _Alignas(8) uint8_t table[20] = {12, 0, 0, 0, 0, 0, 0, 0, 1, 0, 1, 0x78, 16};
  __register_frame(table);
  __deregister_frame(table);
}

static bool stopping;

static void *churn(void *path) {
  while (!__atomic_load_n(&stopping, __ATOMIC_RELAXED)) {
    dl_iterate_phdr(visit_object, NULL);
    void *plugin = dlopen(path, RTLD_NOW);
    ((caller *)dlsym(plugin, "plugin_call"))(allocate);
    assert(!dlsym(plugin, "missing") && dlerror());
    dlclose(plugin);
    register_frames();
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

// Finds the library by name, as a plug-in finds those that it brings along.
FRAME void namesake(void) {
  void *library = dlopen(arguments[0], RTLD_NOW);
  assert(library && dlsym(library, "plugin_call"));
}

static bool comes_from(const char *symbol, const char *library) {
  Dl_info found;
  return dladdr(dlsym(RTLD_DEFAULT, symbol), &found) && strstr(found.dli_fname, library);
}

FRAME void unnoticed(void) {
  allocate();
  for (int file = 3; file < 64; file++) assert(fcntl(file, F_GETFD) == -1);
  assert(dlerror() == NULL);
  assert(dlsym(RTLD_DEFAULT, "unw_backtrace") == NULL);
  assert(comes_from("_Unwind_RaiseException", "libgcc_s.so"));
  assert(comes_from("backtrace", "libc.so"));
}

int main(int count, char **words) {
  static const struct {
    const char *name;
    void (*run)(void);
  } scenarios[] = {
#define SCENARIO(name) {#name, name}
      SCENARIO(plain),          SCENARIO(variable_frames),   SCENARIO(realigned),
      SCENARIO(huge_frame),     SCENARIO(branching),         SCENARIO(signals),
      SCENARIO(fibers),         SCENARIO(wrong_unwind_data), SCENARIO(stack_use),
      SCENARIO(generated_code), SCENARIO(plugins),           SCENARIO(forks),
      SCENARIO(unnoticed),      SCENARIO(small_thread),      SCENARIO(namesake)};
  arguments = words + 2;
  for (size_t i = 0; count > 1 && i < sizeof scenarios / sizeof *scenarios; i++) {
    if (strcmp(words[1], scenarios[i].name) != 0) continue;
    scenarios[i].run();
    return 0;
  }
  return 2;
}
