#include "engine/threads.h"

#include "base/meta.h"
#include "base/os/os.h"
#include "core/heap/first_class.h"
#include "debug/quarantine.h"
#include "debug/thread.h"

#include <errno.h>
#include <pthread.h>

enum { CHECKS_PER_START = 2 };

static struct lock lock;
static struct list running, idle;
static uint32_t process_id;
static pthread_key_t exit_key;
static bool has_exit_key;

static struct thread *thread_at(struct list_node *node) {
  return node ? CONTAINER_OF(node, struct thread, node) : NULL;
}

static void enlist(struct list *list, struct thread *thread) {
  lock_acquire(&lock);
  list_push_back(list, &thread->node);
  lock_release(&lock);
}

// By its own thread or, if that is dead, by another. The state is in neither list.
static void take_apart(struct thread *thread) {
  quarantine_leave(thread);
  thread_abandon_heaps(thread);
  first_class_end_thread(thread);
  thread_withdraw(thread);
  enlist(&idle, thread);
}

static void set_state(struct thread *thread) {
  this_thread.state = thread;
  this_thread.default_heap = thread ? &thread->heap : NULL;
  this_thread.plain_size_limit =
      thread && !debugging() ? LARGEST_DIRECT_SLOT + 1 - LEAST_CANARY : 0;
  context_choose_path();
}

// The value may be left over from an earlier thread on the same stack, so it is not used.
static void end_current_thread(void *unused) {
  (void)unused;
  struct thread *thread = this_thread.state;
  if (!thread) return;
  // The program's own key destructors run after this one, and may still use its heaps.
  if ((thread->heaps.first || thread->heap.handle) && !thread->end_postponed) {
    thread->end_postponed = true;
    if (pthread_setspecific(exit_key, thread) == 0) return;
  }
  lock_acquire(&lock);
  list_remove(&running, &thread->node);
  lock_release(&lock);

  // To the program, the thread is not inside the allocator, so a signal handler may call it.
  uint32_t outer = context_enter(IN_THREAD_END);
  this_thread.busy_frame = (uintptr_t)__builtin_dwarf_cfa();
  take_apart(thread);
  set_state(NULL);
  this_thread.busy_frame = 0;
  this_thread.has_ended = true;
  context_leave(outer);
}

// A thread that allocates after the last round of key destructors dies without telling us.
static struct thread *find_dead_thread(void) {
  struct thread *dead = NULL;
  lock_acquire(&lock);
  for (int i = 0; i < CHECKS_PER_START && running.first && !dead; i++) {
    struct thread *thread = thread_at(running.first);
    list_remove(&running, &thread->node);
    if (thread->tid_is_sure && !os_thread_exists(thread->tid))
      dead = thread;
    else
      list_push_back(&running, &thread->node);
  }
  lock_release(&lock);
  return dead;
}

static struct thread *new_state(void) {
  lock_acquire(&lock);
  struct thread *thread = thread_at(idle.last);
  if (thread) list_remove(&idle, &thread->node);
  lock_release(&lock);
  if (thread) return thread;

  struct debug_thread *whole = meta_allocate(sizeof *whole);
  if (!whole) return NULL;
  thread_init(&whole->core);
  return &whole->core;
}

void threads_init(void) {
  process_id = os_process_id();
  has_exit_key = pthread_key_create(&exit_key, end_current_thread) == 0;
}

bool threads_know_this_process(void) { return os_process_id() == process_id; }

struct thread *thread_begin(void) {
  bool in_known_process = threads_know_this_process();
  for (struct thread *dead; in_known_process && (dead = find_dead_thread());) take_apart(dead);
  struct thread *thread = new_state();
  if (!thread) return NULL;
  thread->tid = os_thread_id();
  thread->tid_is_sure = in_known_process;
  thread->end_postponed = false;
  thread->beats = 0;
  thread_publish(thread);
  enlist(&running, thread);
  set_state(thread);

  // This may call calloc, which now works.
  int saved_errno = errno;
  if (has_exit_key) pthread_setspecific(exit_key, thread);
  errno = saved_errno;
  return thread;
}

void threads_across_fork(enum fork_stage stage) { lock_across_fork(&lock, stage); }

void threads_restart_in_child(void) {
  struct thread *survivor = this_thread.state;
  process_id = os_process_id();
  LIST_FOR_EACH (node, &running) {
    if (thread_at(node) == survivor) continue;
    quarantine_leave(thread_at(node));
    thread_withdraw(thread_at(node));
    list_remove(&running, node);
  }
  LIST_FOR_EACH (node, &idle) thread_seed(thread_at(node));
  if (!survivor) return;
  survivor->tid = process_id;
  survivor->tid_is_sure = true;
  thread_restart(survivor);
}
