// A program to watch. It obeys one command a line, and answers with a number when it is done.
// It keeps off stdio, so that only the commands change its heap.
#include <dlfcn.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { MOST_BLOCKS = 1 << 20, STORM_BLOCKS = 4096 };

static void *blocks[MOST_BLOCKS];
static size_t block_count, wanted_count, wanted_size;
static pthread_barrier_t done;

static void keep_blocks(void) {
  for (size_t i = 0; i < wanted_count; i++) blocks[block_count++] = malloc(wanted_size); // KEEP
}

static void grow_cache(void) {
  for (size_t i = 0; i < wanted_count; i++) blocks[block_count++] = malloc(wanted_size);
}

static void drop_blocks(void) {
  for (size_t i = 0; i < wanted_count; i++) free(blocks[--block_count]);
}

static void overflow(void) {
  char *block = malloc(wanted_size);
  block[wanted_size] = 'x';
  free(block);
}

static void (*task)(void);

static void *run_task(void *name) {
  task();
  if (!name) return NULL;
  pthread_setname_np(pthread_self(), name);
  pthread_barrier_wait(&done);
  for (;;) pause();
}

// With a name, the thread stays.
static void in_thread(void (*function)(void), char *name) {
  pthread_t thread;
  task = function;
  pthread_create(&thread, NULL, run_task, name);
  if (name)
    pthread_barrier_wait(&done);
  else
    pthread_join(thread, NULL);
}

// The threads share the slots, so that many frees are remote.
static void *storm(void *seed) {
  static void *slots[STORM_BLOCKS];
  unsigned state = (unsigned)(size_t)seed;
  for (;;) {
    size_t size = (size_t)rand_r(&state) % (rand_r(&state) % 64 ? 512 : 300000);
    void **slot = &slots[rand_r(&state) % STORM_BLOCKS];
    free(__atomic_exchange_n(slot, malloc(size), __ATOMIC_ACQ_REL));
  }
  return NULL;
}

static void use_plugin(const char *path) {
  void *plugin = dlopen(path, RTLD_NOW);
  void *(*allocate)(void) = (void *(*)(void))dlsym(plugin, "allocate_in_plugin");
  blocks[block_count++] = allocate();
  dlclose(plugin);
}

static void answer(long number) {
  char line[32];
  if (write(STDOUT_FILENO, line, (size_t)snprintf(line, sizeof line, "%ld\n", number)) < 0)
    _exit(1);
}

static void *serve(void *unused);

static long obey(const char *verb, const char *argument) {
  pthread_t thread;
  if (strcmp(verb, "keep") == 0) keep_blocks();
  if (strcmp(verb, "grow") == 0) grow_cache();
  if (strcmp(verb, "drop") == 0) drop_blocks();
  if (strcmp(verb, "overflow") == 0) overflow();
  if (strcmp(verb, "keep-and-exit") == 0) in_thread(keep_blocks, NULL);
  if (strcmp(verb, "drop-and-exit") == 0) in_thread(drop_blocks, NULL);
  if (strcmp(verb, "keep-and-stay") == 0) in_thread(keep_blocks, "keeper");
  if (strcmp(verb, "drop-and-stay") == 0) in_thread(drop_blocks, "reaper");
  if (strcmp(verb, "plugin") == 0) use_plugin(argument);
  if (strcmp(verb, "exec") == 0) execl("/proc/self/exe", argument, (char *)NULL);
  if (strcmp(verb, "exec-plain") == 0)
    execle("/proc/self/exe", argument, (char *)NULL, (char *[]){NULL});
  if (strcmp(verb, "storm") == 0)
    for (size_t i = 1; i <= 2; i++) pthread_create(&thread, NULL, storm, (void *)i);
  if (strcmp(verb, "end-main") == 0) {
    pthread_create(&thread, NULL, serve, NULL);
    pthread_exit(NULL);
  }
  if (strcmp(verb, "fork") != 0) return 0;
  pid_t child = fork();
  if (child != 0) return -1;
  keep_blocks();
  answer(getpid());
  for (;;) pause();
}

static void *serve(void *unused) {
  answer(0);
  char line[4096];
  for (ssize_t length; (length = read(STDIN_FILENO, line, sizeof line)) > 0;) {
    line[length - 1] = '\0';
    char *argument = line;
    const char *verb = strsep(&argument, " ");
    if (!argument) argument = "";
    sscanf(argument, "%zu %zu", &wanted_count, &wanted_size);
    long result = obey(verb, argument);
    if (result >= 0) answer(result);
  }
  return unused;
}

int main(void) {
  pthread_barrier_init(&done, NULL, 2);
  free(malloc(1));
  serve(NULL);
  return 0;
}
