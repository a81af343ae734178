// A program with a known heap. It sets up the scenario that its first argument names, prints the
// addresses that a test needs as NAME=VALUE, and then "ready". A line of input makes it abort, and
// the end of the input makes it exit.
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

struct node {
  char name[16];
  struct node *next;
};

enum { LIST_LENGTH = 100, TABLE_SIZE = 50 };

struct node *registry;
void *table[TABLE_SIZE];
static void **own_mapping;
static __thread void *per_thread;
static size_t count;
static volatile bool interrupted;

// A pointer in the output's buffer is text, and so holds nothing.
static void show(const char *name, const void *address) { printf("%s=%p\n", name, address); }

static struct node *new_node(const char *name, struct node *next) {
  struct node *node = calloc(1, sizeof *node);
  snprintf(node->name, sizeof node->name, "%s", name);
  node->next = next;
  return node;
}

static void lose_buffers(void) {
  for (int i = 0; i < 10; i++) show("lost", memset(malloc(100), 0, 100));
}

static void lose_list(void) {
  struct node *head = memset(malloc(48), 0, 48);
  for (int i = 0; i < 3; i++) head->next = new_node("lost", head->next);
}

static void fill_table(void) {
  for (int i = 0; i < TABLE_SIZE; i++) table[i] = memset(malloc(200), 0, 200);
}

static void *hold_on_stack(void *barrier) {
  pthread_setname_np(pthread_self(), "holder");
  void *volatile held = memset(malloc(77), 0, 77);
  show("on_stack", held);
  printf("holder=%d\n", gettid());
  pthread_barrier_wait(barrier);
  // A pause must not make this fail.
  struct epoll_event event;
  for (int nothing = epoll_create1(0); epoll_wait(nothing, &event, 1, -1) < 0;) interrupted = true;
  return NULL;
}

static void release(void *block) { free(block); }

static void sound(void) {
  for (int i = 0; i < LIST_LENGTH; i++) {
    registry = new_node(i == 0 ? "the last\033[2J" : "node", registry);
    if (i == 0) show("last", registry);
    if (i == LIST_LENGTH - 3) show("third", registry);
  }
  fill_table();
  per_thread = calloc(1, 33);
  own_mapping = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  show("in_mapping", own_mapping[5] = calloc(1, 55));
  own_mapping[6] = calloc(3, 1 << 20);
  show("huge", own_mapping[6]);
  show("behind_huge", ((void **)own_mapping[6])[300000] = calloc(1, 66));
  mprotect(own_mapping, 4096, PROT_NONE);
  static pthread_barrier_t barrier;
  pthread_barrier_init(&barrier, NULL, 2);
  pthread_create(&(pthread_t){0}, NULL, hold_on_stack, &barrier);
  pthread_barrier_wait(&barrier);
  void *freed = malloc(1500);
  release(freed);
  show("freed", freed);
}

static void leaky(void) {
  // Such traffic must not use up the guards that gcore can read.
  for (int i = 0; i < 3000; i++) free(malloc(40));
  sound();
  lose_buffers();
  lose_list();
}

static void damaged(void) {
  static char *blocks[4];
  blocks[0] = malloc(13);
  blocks[1] = malloc(300);
  blocks[2] = malloc(700);
  blocks[3] = malloc(100001);
  release(blocks[1]);
  release(blocks[2]);
  show("overflowed", blocks[0]);
  show("link", blocks[1]);
  show("poison", blocks[2]);
  show("large", blocks[3]);
  blocks[0][13] = 'x';
  blocks[3][100001] = 'x';
  if (count > 0) return; // freed blocks are guarded
  blocks[1][2] ^= 1;
  blocks[2][9] = 'x';
}

static void neighbours(void) {
  static char *blocks[200];
  for (size_t i = 0; i < 200; i++) blocks[i] = malloc(20);
  for (size_t i = 0; i < 200; i++) blocks[i][20] = 'x';
}

static void flood(void) {
  static char *blocks[1000];
  for (size_t i = 0; i < 1000; i++) blocks[i] = malloc(24);
  char *lowest = blocks[0];
  for (size_t i = 0; i < 100; i++) lowest = blocks[i] < lowest ? blocks[i] : lowest;
  show("source", lowest);
  for (size_t i = 0; i < 2000; i++) lowest[i] = 'x';
}

static void twice_freed(void) {
  void *block = malloc(40);
  release(block);
  release(block);
}

static void fatal(void) {
  char *block = malloc(13);
  show("overflowed", block);
  fflush(stdout);
  block[13] = 'x';
  free(block);
}

static void *make_survivor(void) { return malloc(256); }
static void *make_temporary(void) { return malloc(256); }
static void *make_dense(void) { return malloc(1000); }

static void sparse(void) {
  enum { COUNT = 20000 };
  static void *blocks[COUNT], *dense[COUNT / 4];
  for (size_t i = 0; i < COUNT; i++) blocks[i] = i % 50 ? make_temporary() : make_survivor();
  for (size_t i = 0; i < COUNT / 4; i++) dense[i] = make_dense();
  for (size_t i = 0; i < COUNT; i++)
    if (i % 50) free(blocks[i]);
  show("dense", dense[0]);
}

// Half of the blocks are lost.
static void many(void) {
  struct node *lost = NULL;
  for (size_t i = 0; i < count / 2; i++) {
    registry = new_node("kept", registry);
    lost = new_node("lost", lost);
  }
}

enum { SLOTS = 512, THREADS = 3 };
static void *slots[SLOTS];

// Each block is at all times in a slot or in the hands of one thread.
static void *churn(void *seed) {
  for (unsigned state = (unsigned)(uintptr_t)seed;;) {
    unsigned choice = (unsigned)rand_r(&state);
    size_t size = choice % 2111 == 0 ? choice % 800000
                  : choice % 17 == 0 ? choice % 9000
                                     : choice % 150;
    void *block = choice % 5 == 0    ? calloc(1, size)
                  : choice % 13 == 0 ? aligned_alloc(64, size)
                                     : malloc(size);
    block = __atomic_exchange_n(&slots[choice / 7 % SLOTS], block, __ATOMIC_ACQ_REL);
    if (choice % 3 == 0) block = realloc(block, size / 2 + choice % 40 + 1);
    free(block);
  }
  return NULL;
}

static void busy(void) {
  for (uintptr_t i = 0; i < THREADS; i++) pthread_create(&(pthread_t){0}, NULL, churn, (void *)i);
}

// Stale pointers in dead frames and registers would hide the leaks.
static void wipe(void) {
  char bytes[1 << 16];
  memset(bytes, 0, sizeof bytes);
  memcpy(bytes, bytes + 4096, 4096);
  free(calloc(1, 5000));
  memset(bytes, 0, sizeof bytes);
}

static void await_input(int unused) {
  (void)unused;
  puts("ready");
  fflush(stdout);
  char byte;
  if (read(STDIN_FILENO, &byte, 1) > 0) abort();
  _exit(interrupted);
}

static void hold_and_raise(void) {
  void *volatile held = malloc(91);
  wipe();
  raise(SIGUSR1);
  free(held);
}

// The frame that holds the block lies below the handler's stack pointer.
static void in_handler(void) {
  char stack[1 << 16];
  sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, NULL);
  sigaction(SIGUSR1, &(struct sigaction){.sa_handler = await_input, .sa_flags = SA_ONSTACK}, NULL);
  hold_and_raise();
}

static void forking(void) {
  for (size_t i = 0; i < 200; i++) registry = new_node("kept", registry);
  for (size_t i = 0; i < count; i++) {
    if (fork() == 0) _exit(0);
    wait(NULL);
  }
}

int main(int argc, char **argv) {
  static const struct {
    const char *name;
    void (*set_up)(void);
  } scenarios[] = {
      {"sound", sound}, {"leaky", leaky}, {"damaged", damaged},       {"neighbours", neighbours},
      {"flood", flood}, {"many", many},   {"sparse", sparse},         {"twice_freed", twice_freed},
      {"busy", busy},   {"fatal", fatal}, {"in_handler", in_handler}, {"forking", forking}};
  static char output[BUFSIZ];
  setvbuf(stdout, output, _IOFBF, sizeof output);
  count = argc > 2 ? strtoul(argv[2], NULL, 10) : 0;
  for (size_t i = 0; i < sizeof scenarios / sizeof *scenarios; i++)
    if (argc > 1 && strcmp(argv[1], scenarios[i].name) == 0) scenarios[i].set_up();
  wipe();
  await_input(0);
}
