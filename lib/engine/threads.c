#include "engine/threads.h"

#include "base/meta.h"
#include "base/os/os.h"
#include "core/heap/first_class.h"
#include "debug/policy.h"
#include "debug/profile.h"
#include "debug/quarantine.h"

#include <errno.h>
#include <pthread.h>

enum {
  CHECKS_PER_START = 2,
  // Two ticks of the coarse clock at least.
  LOAN_NOTICE_MILLISECONDS = 11,
  VISIT_MILLISECONDS = 100,
  THREADS_PER_START = 4,
  THREADS_PER_VISIT = 64,
  SMALL_THREAD_SLICES = 256,
  FEW_THREADS = 16,
  // They cost about as much more as the page faults of a heap that starts.
  COMMON_BLOCKS = 2048,
};

uint64_t threads_next_visit;

static struct lock lock;
// Each state is in one of these, unless it is being worked on. The first two are oldest first.
static struct list running, asked, asleep, unused;
static size_t thread_count;
static uint32_t process_id;
static pthread_key_t exit_key;
static bool has_exit_key;

static struct thread *thread_at(struct list_node *node) {
  return node ? CONTAINER_OF(node, struct thread, node) : NULL;
}

// The lock is held.
static void move_to(struct list *list, struct thread *thread) {
  if (thread->list) list_remove(thread->list, &thread->node);
  thread->list = list;
  if (list) list_push_back(list, &thread->node);
}

static void enlist(struct list *list, struct thread *thread) {
  lock_acquire(&lock);
  move_to(list, thread);
  lock_release(&lock);
}

static void count_threads(size_t change) {
  size_t count = add_relaxed(&thread_count, change);
  quarantine_follow_threads(count);
  policy_follow_threads(count);
}

// By its own thread or, if that is dead, by another. The state is in no list.
static void take_apart(struct thread *thread) {
  quarantine_leave(thread);
  thread_abandon_heaps(thread);
  first_class_end_thread(thread);
  thread_withdraw(thread);
  count_threads(-1UL);
}

static void set_state(struct thread *thread) {
  this_thread.state = thread;
  this_thread.gate = thread ? &thread->gate : NULL;
  this_thread.default_heap = thread ? &thread->heap : NULL;
  this_thread.plain_size_limit =
      thread && !debugging() ? LARGEST_DIRECT_SLOT + 1 - LEAST_CANARY : 0;
  context_choose_path();
}

// The value may be left over from an earlier thread on the same stack, so it is not used.
static void end_current_thread(void *value) {
  (void)value;
  struct thread *thread = this_thread.state;
  if (!thread) return;
  // The program's own key destructors run after this one, and may still use its heaps.
  if ((thread->heaps.first || thread->heap.handle) && !thread->end_postponed) {
    thread->end_postponed = true;
    if (pthread_setspecific(exit_key, thread) == 0) return;
  }
  // To the program, the thread is not inside the allocator, so a signal handler may call it.
  uint32_t outer = context_enter(IN_THREAD_END);
  store_relaxed(&thread->gate.busy_frame, (uintptr_t)__builtin_dwarf_cfa());
  threads_recall_loan(thread);
  enlist(NULL, thread);
  take_apart(thread);
  this_thread.has_ended = true;
  set_state(NULL);
  enlist(&unused, thread);
  context_leave(outer);
}

// A thread that allocates after the last round of key destructors dies without telling us.
static struct thread *find_dead_thread(void) {
  struct thread *dead = NULL;
  lock_acquire(&lock);
  for (int i = 0; i < 2 * CHECKS_PER_START && !dead; i++) {
    struct list *list = i % 2 ? &asleep : &running;
    struct thread *thread = thread_at(list->first);
    if (!thread) continue;
    if (thread->tid_is_sure && !os_thread_exists(thread->tid)) dead = thread;
    move_to(dead ? NULL : list, thread);
  }
  lock_release(&lock);
  return dead;
}

void threads_recall_loan(struct thread *thread) {
  for (bool lent = true; lent;) {
    lock_acquire(&lock);
    lent = thread->gate.loan == LOAN_TAKEN;
    if (!lent) {
      store_relaxed(&thread->gate.loan, LOAN_NONE);
      move_to(&running, thread);
    }
    lock_release(&lock);
    if (lent) os_nap();
  }
}

static void tidy(struct thread *thread) {
  quarantine_leave(thread);
  heap_collect(&thread->heap);
  // Others will free these blocks, and can then give their pages back at once.
  bool gives_up = !thread->heaps.first &&
                  thread->pools[0].slices + thread->pools[1].slices <= SMALL_THREAD_SLICES &&
                  heap_has_blocks_in_transit(&thread->heap);
  if (gives_up) thread_abandon_heaps(thread);
  for (struct segment_pool *pool = thread->pools; pool; pool = pool->next) pool_release_spare(pool);
}

// Tidies the first thread of the list if that has had its notice. False if there is none such.
static bool borrow_from(struct list *list, uint64_t asked_by) {
  lock_acquire(&lock);
  struct thread *thread = thread_at(list->first);
  bool due = thread && thread->asked_at <= asked_by;
  // Acquire pairs with the release by which the owner last left its gate.
  bool taken = due && load_acquire(&thread->gate.busy_frame) == 0 && !thread->never_lends;
  if (due) {
    store_relaxed(&thread->gate.loan, taken ? LOAN_TAKEN : LOAN_NONE);
    move_to(taken ? NULL : &running, thread);
  }
  lock_release(&lock);
  if (!taken) return due;

  tidy(thread);
  lock_acquire(&lock);
  thread->asked_at = os_milliseconds();
  store_relaxed(&thread->gate.loan, LOAN_RETURNED);
  move_to(&asleep, thread);
  lock_release(&lock);
  return true;
}

static void visit(size_t count) {
  uint64_t now = os_milliseconds();
  for (size_t i = 0; i < count && borrow_from(&asked, now - LOAN_NOTICE_MILLISECONDS);) i++;
  for (size_t i = 0; i < count && borrow_from(&asleep, now - VISIT_MILLISECONDS);) i++;
  lock_acquire(&lock);
  now = os_milliseconds();
  LIST_FOR_EACH (node, &running) {
    struct thread *thread = thread_at(node);
    if (count-- == 0) break;
    bool lends = thread != this_thread.state && !thread->never_lends;
    if (lends) store_relaxed(&thread->gate.loan, LOAN_ASKED);
    thread->asked_at = now;
    move_to(lends ? &asked : &running, thread);
  }
  lock_release(&lock);
}

void threads_visit_idle(void) {
  store_relaxed(&threads_next_visit, os_milliseconds() + VISIT_MILLISECONDS);
  if (load_relaxed(&thread_count) > 1) visit(THREADS_PER_VISIT);
}

static struct thread *new_state(void) {
  lock_acquire(&lock);
  struct thread *thread = thread_at(unused.last);
  if (thread) move_to(NULL, thread);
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
  for (struct thread *dead; in_known_process && (dead = find_dead_thread());) {
    take_apart(dead);
    enlist(&unused, dead);
  }
  if (in_known_process) visit(THREADS_PER_START);
  struct thread *thread = new_state();
  if (!thread) return NULL;
  thread->tid = os_thread_id();
  thread->tid_is_sure = in_known_process;
  thread->end_postponed = thread->never_lends = false;
  thread->gate = (struct gate){0};
  profile_begin(thread);
  count_threads(1);
  thread->common_blocks = load_relaxed(&thread_count) > FEW_THREADS ? COMMON_BLOCKS : 0;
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
  struct list *const lists[] = {&running, &asked, &asleep};
  for (size_t i = 0; i < COUNT_OF(lists); i++) {
    LIST_FOR_EACH (node, lists[i]) {
      // Their batches for the quarantine may be half written, and are left where they are.
      if (thread_at(node) == survivor) continue;
      thread_withdraw(thread_at(node));
      move_to(NULL, thread_at(node));
    }
  }
  thread_count = survivor != NULL;
  count_threads(0);
  LIST_FOR_EACH (node, &unused) thread_seed(thread_at(node));
  if (!survivor) return;
  survivor->common_blocks = 0;
  survivor->tid = process_id;
  survivor->tid_is_sure = true;
  thread_restart(survivor);
}
