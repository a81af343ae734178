#include "core/thread.h"

#include "base/libc.h"
#include "base/meta.h"
#include "base/options.h"
#include "base/os.h"
#include "base/private_pool.h"
#include "core/abandoned.h"
#include "core/first_class.h"
#include "core/tally.h"

#include <errno.h>
#include <pthread.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

enum { CHECKS_PER_START = 2 };

THREAD_LOCAL struct thread *current_thread;
THREAD_LOCAL struct heap *default_heap;
THREAD_LOCAL struct thread *fast_owner;
THREAD_LOCAL bool thread_has_ended;
void (*thread_end_hook)(struct thread *thread);

static struct lock lock;
static struct list running, idle;
static uint32_t process_id;
static pthread_key_t exit_key;
static bool has_exit_key;

static struct thread *thread_at(struct list_node *node) {
  return node ? CONTAINER_OF(node, struct thread, node) : NULL;
}

static struct heap *heap_at(struct list_node *node) {
  return CONTAINER_OF(node, struct heap, node);
}

void thread_publish_name(struct thread *thread) {
  struct region_thread *shown = thread->shown;
  if (!shown) return;
  region_begin_write(&shown->sequence);
  shown->tid = thread->tid;
  OS_CALL(SYS_prctl, PR_GET_NAME, shown->name);
  region_end_write(&shown->sequence);
}

static void withdraw_record(struct thread *thread) {
  struct region_thread *shown = thread->shown;
  if (!shown) return;
  region_begin_write(&shown->sequence);
  shown->tid = 0;
  store_relaxed(&shown->remote_frees, 0);
  for (unsigned i = 0; i < REGION_CLASSES; i++) {
    if (thread->allocations[i] == 0) continue;
    store_relaxed(&shown->allocations[i], 0);
    tally_count_elsewhere(i, thread->allocations[i]);
    thread->allocations[i] = 0;
  }
  region_end_write(&shown->sequence);
  region_release(SECTION_THREADS, thread->record);
  thread->shown = NULL;
}

struct heap *thread_new_heap(struct thread *thread) {
  struct heap *heap = meta_allocate(sizeof *heap);
  if (!heap) return NULL;
  heap_init(heap, thread);
  list_push_back(&thread->heaps, &heap->node);
  return heap;
}

void thread_delete_heap(struct heap *heap) {
  struct thread *thread = heap->thread;
  if (default_heap == heap) default_heap = &thread->heap;
  handle_retire(heap);
  heap_hand_over(heap, &thread->heap);
  list_remove(&thread->heaps, &heap->node);
  meta_free(heap);
}

// The state is in neither list.
static void take_apart(struct thread *thread) {
  if (thread_end_hook) thread_end_hook(thread);
  while (thread->heaps.first) thread_delete_heap(heap_at(thread->heaps.first));
  heap_hand_over(&thread->heap, NULL);
  handle_retire(&thread->heap);
  heap_renew(&thread->heap);
  for (struct stock *stock = thread->stocks; stock; stock = stock->next) abandon_stock(stock);
  first_class_end_thread(thread);
  withdraw_record(thread);
  lock_acquire(&lock);
  list_push_front(&idle, &thread->node);
  lock_release(&lock);
}

// The value may be left over from an earlier thread on the same stack, so it is not used.
static void end_current_thread(void *unused) {
  (void)unused;
  struct thread *thread = current_thread;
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
  fast_size_limit = 0;
  fast_owner = NULL;
  busy_frame = (uintptr_t)__builtin_dwarf_cfa();
  take_apart(thread);
  current_thread = NULL;
  default_heap = NULL;
  busy_frame = 0;
  thread_has_ended = true;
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

static void seed(struct thread *thread) {
  random_split(&thread->secrets);
  thread->dice = random_next(&thread->secrets);
}

static struct thread *new_state(void) {
  lock_acquire(&lock);
  struct thread *thread = thread_at(idle.first);
  if (thread) list_remove(&idle, &thread->node);
  lock_release(&lock);
  if (thread) return thread;

  thread = meta_allocate(sizeof *thread);
  if (!thread) return NULL;
  heap_init(&thread->heap, thread);
  thread->stocks[0].thread = thread->stocks[1].thread = thread;
  thread->stocks[0].next = &thread->stocks[1];
  thread->stocks[1].dense = true;
  seed(thread);
  return thread;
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
  thread->beats = thread->remote_frees = 0;
  thread->record = region_claim(SECTION_THREADS);
  if (thread->record != REGION_NO_RECORD)
    thread->shown = region_record(SECTION_THREADS, thread->record);
  thread_publish_name(thread);
  lock_acquire(&lock);
  list_push_back(&running, &thread->node);
  lock_release(&lock);

  current_thread = fast_owner = thread;
  default_heap = &thread->heap;
  if (!debugging()) fast_size_limit = LARGEST_DIRECT_SLOT + 1 - LEAST_CANARY;
  // This may call calloc, which now works.
  int saved_errno = errno;
  if (has_exit_key) pthread_setspecific(exit_key, thread);
  errno = saved_errno;
  return thread;
}

void thread_announce(struct page *page) {
  // The owner cannot let go of a page that has fired until it is announced.
  struct thread *owner = load_relaxed(&page->segment->owner);
  struct page *first = load_relaxed(&owner->fired);
  do page->next_fired = first;
  while (!compare_and_swap(&owner->fired, &first, page));
}

void threads_across_fork(enum fork_stage stage) { lock_across_fork(&lock, stage); }

static void restart(struct thread *thread) {
  thread->tid = process_id;
  thread->tid_is_sure = true;
  seed(thread);
  thread_publish_name(thread);
  if (thread->shown) {
    thread->shown->remote_frees = thread->remote_frees;
    copy_bytes(thread->shown->allocations, thread->allocations, sizeof thread->allocations);
  }
  for (struct stock *stock = thread->stocks; stock; stock = stock->next) {
    LIST_FOR_EACH (node, &stock->segments) {
      CONTAINER_OF(node, struct segment, held)->tid = thread->tid;
      segment_publish(CONTAINER_OF(node, struct segment, held));
    }
  }
  heap_forget_announcements(&thread->heap);
  LIST_FOR_EACH (node, &thread->heaps) heap_forget_announcements(heap_at(node));
}

void threads_restart_in_child(void) {
  process_id = os_process_id();
  LIST_FOR_EACH (node, &running) {
    if (thread_at(node) == current_thread) continue;
    if (thread_end_hook) thread_end_hook(thread_at(node));
    withdraw_record(thread_at(node));
    list_remove(&running, node);
  }
  LIST_FOR_EACH (node, &idle) seed(thread_at(node));
  if (current_thread) restart(current_thread);
}
