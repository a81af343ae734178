// usage: scenarios NAME [NUMBER]. Bugs that need more than one block, thread or signal.
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define EXPECT(condition) ((condition) ? (void)0 : (puts("failed: " #condition), exit(3)))

enum { CROWD = 600, SIZE = 40 };

// NOLINTBEGIN(clang-analyzer-core.*,bugprone-signal-handler,cert-sig30-c): the bugs are the point.
static size_t number;
static char *crowd[CROWD];
static volatile char sink;

static char *make_victim(size_t size) { return malloc(size); }

static void scribble(char *start, size_t size) {
  for (size_t i = 0; i < size; i++) start[i] = 'x';
}

static void churn(size_t size, size_t rounds) {
  for (size_t round = 0; round < rounds; round++) {
    for (size_t i = 0; i < CROWD; i++) crowd[i] = malloc(size);
    for (size_t i = 0; i < CROWD; i++) free(crowd[i]);
  }
}

// Each of these is to be counted, with on_error=continue.
static void every_byte(void) {
  for (size_t size = 0; size < 48; size++) {
    for (int value = -16; value <= 128; value++) {
      char *block = make_victim(size);
      block[size] = (char)value;
      free(block);
    }
  }
}

// The victim alone has 39 bytes, and everything around it is freed first.
static char *victim_in_a_crowd(void) {
  for (size_t i = 0; i < CROWD; i++) crowd[i] = i == CROWD / 2 ? make_victim(39) : malloc(SIZE);
  char *victim = crowd[CROWD / 2];
  crowd[CROWD / 2] = NULL;
  return victim;
}

static void free_crowd(void) {
  for (size_t i = 0; i < CROWD; i++) free(crowd[i]);
}

static void into_neighbours(void) {
  scribble(victim_in_a_crowd(), 39 + number);
  free_crowd();
}

static void down_into_neighbours(void) {
  scribble(victim_in_a_crowd() - number, number);
  free_crowd();
}

static void past_the_canary(void) {
  scribble(victim_in_a_crowd() + 39 + number, 4);
  free_crowd();
}

static void into_vacant_slot(void) {
  crowd[0] = make_victim(SIZE);
  crowd[0][SIZE + 20] = 'x';
  if (number) free(crowd[0]);
}

static void close_standard_error(void) { (void)fclose(stderr); }

static __attribute__((noinline)) void lose_block(void) { make_victim(SIZE)[0] = 0; }

static void close_at_exit(void) {
  EXPECT(atexit(close_standard_error) == 0);
  if (number) (crowd[0] = make_victim(SIZE))[SIZE] = 0;
  for (int i = 0; i < 10; i++) lose_block();
}

static void patrol(void) {
  make_victim(SIZE)[SIZE] = 0;
  churn(1000, 300);
  puts("survived");
}

static void patrol_past_quarantine(void) {
  char *victim = make_victim(SIZE);
  churn(SIZE, 500);
  victim[SIZE] = 0;
  churn(SIZE, 100);
  puts("survived");
}

static void overwrite_link(void) {
  crowd[0] = malloc(SIZE);
  char *block = make_victim(SIZE);
  free(block);
  scribble(block, 8);
  churn(SIZE, 2);
}

static void write_after_free(void) {
  char *block = make_victim(SIZE);
  free(block);
  block[20] = 0;
  churn(4000, 20);
  churn(SIZE, 2);
  puts("survived");
}

static void overflow(void) {
  char *block = make_victim(number);
  scribble(block, number + 1);
  puts("survived");
  free(block);
}

static void underflow(void) {
  char *block = make_victim(number);
  scribble(block - 1, 1);
  puts("survived");
  free(block);
}

static void read_before(void) { sink = make_victim(number)[-1]; }
static void read_after(void) { sink = make_victim(number)[number]; }

static void read_after_each(void) {
  for (size_t i = 0; i < 2000; i++) sink = make_victim(number)[number];
}

static void run_off_the_page(void) { scribble(make_victim(SIZE), 1 << 26); }

// The first segments have other guards than the later ones.
static void run_off_the_last_of_many(void) {
  enum { HUGE = 600000 };
  for (size_t i = 0; i < number; i++) sink = (char)!malloc(HUGE + 1);
  scribble(make_victim(HUGE), HUGE + 2 * 4096);
  puts("survived");
}

static void keep_many(void) {
  char *last = NULL;
  for (size_t i = 0; i < number; i++) last = make_victim(16);
  puts("made");
  last[16] = 0;
  puts("survived");
  free(last);
}

static void bad_frees(void) {
  static char global[16];
  char local[16], *block = make_victim(SIZE);
  char *const pointers[] = {global, local, (char *)0x123450, block + 1, block + 16, block, block};
  for (size_t i = 0; i < sizeof pointers / sizeof *pointers; i++)
    if (number == 0 || number == i + 1) free(pointers[i]);
  churn(SIZE, 2);
  puts("survived");
}

static pthread_barrier_t barrier;

static void *free_when_told(void *block) {
  pthread_barrier_wait(&barrier);
  free(block);
  return NULL;
}

static int by_address(const void *a, const void *b) { return memcmp(a, b, sizeof(void *)); }

static void racing_frees(void) {
  pthread_barrier_init(&barrier, NULL, 2);
  for (int round = 0; round < 50; round++) {
    pthread_t rival;
    char *block = make_victim(SIZE);
    pthread_create(&rival, NULL, free_when_told, block);
    free_when_told(block);
    pthread_join(rival, NULL);
    for (size_t i = 0; i < CROWD; i++) crowd[i] = malloc(SIZE);
    qsort(crowd, CROWD, sizeof *crowd, by_address);
    for (size_t i = 1; i < CROWD; i++) EXPECT(crowd[i] != crowd[i - 1]);
    free_crowd();
  }
  puts("survived");
}

struct node {
  long key;
  struct node *next;
  char *name;
  void (*visit)(void);
};

static void use(const struct node *node) {
  if (number == 0) sink = (char)node->next->key;
  if (number == 1) sink = (char)strlen(node->name);
  if (number == 2) node->visit();
}

static void follow_freed(void) {
  struct node *node = (struct node *)(void *)make_victim(sizeof *node);
  free(node);
  use(node);
}

static void follow_unwritten(void) { use((struct node *)(void *)make_victim(sizeof(struct node))); }

static void crash(void) {
  churn(SIZE, 1);
  sink = *(char *)number;
}

static void overflow_then_crash(void) {
  make_victim(SIZE)[SIZE] = 0;
  sink = *(char *)number;
}

static void overflow_in_child(void) {
  int status;
  if (fork() == 0) {
    make_victim(SIZE)[SIZE] = 0;
    _exit(0);
  }
  EXPECT(wait(&status) > 0 && WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
}

static sigjmp_buf recovery;

static void recover(int signal_number) {
  (void)signal_number;
  puts("handled");
  siglongjmp(recovery, 1);
}

static void fault_with_own_handler(char *address) {
  if (number)
    signal(SIGSEGV, recover);
  else
    sigaction(SIGSEGV, &(struct sigaction){.sa_handler = recover}, NULL);
  if (!sigsetjmp(recovery, 1)) sink = *address;
}

static void own_handler(void) {
  size_t page = (size_t)sysconf(_SC_PAGESIZE);
  char *block = aligned_alloc(page, page), *freed = make_victim(SIZE);
  EXPECT(mprotect(block, page, PROT_NONE) == 0);
  free(freed);
  fault_with_own_handler(NULL);
  fault_with_own_handler(mmap(NULL, page, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
  fault_with_own_handler(block);
  fault_with_own_handler(freed);
}

int main(int argc, char **argv) {
#define SCENARIO(name)                                                                             \
  { #name, name }
  static const struct {
    const char *name;
    void (*play)(void);
  } scenarios[] = {
      SCENARIO(every_byte),
      SCENARIO(into_neighbours),
      SCENARIO(down_into_neighbours),
      SCENARIO(past_the_canary),
      SCENARIO(into_vacant_slot),
      SCENARIO(patrol_past_quarantine),
      SCENARIO(close_at_exit),
      SCENARIO(patrol),
      SCENARIO(overwrite_link),
      SCENARIO(write_after_free),
      SCENARIO(overflow),
      SCENARIO(underflow),
      SCENARIO(read_before),
      SCENARIO(read_after),
      SCENARIO(read_after_each),
      SCENARIO(run_off_the_page),
      SCENARIO(run_off_the_last_of_many),
      SCENARIO(keep_many),
      SCENARIO(bad_frees),
      SCENARIO(racing_frees),
      SCENARIO(follow_freed),
      SCENARIO(follow_unwritten),
      SCENARIO(crash),
      SCENARIO(overflow_then_crash),
      SCENARIO(overflow_in_child),
      SCENARIO(own_handler),
  };
  setvbuf(stdout, NULL, _IONBF, 0);
  number = argc > 2 ? strtoul(argv[2], NULL, 0) : 0;
  for (size_t i = 0; argc > 1 && i < sizeof scenarios / sizeof *scenarios; i++) {
    if (strcmp(argv[1], scenarios[i].name) != 0) continue;
    scenarios[i].play();
    return 0;
  }
  return 2;
}
// NOLINTEND(clang-analyzer-core.*,bugprone-signal-handler,cert-sig30-c)
