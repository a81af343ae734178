#include "core/heap/thread.h"

#include "base/libc.h"
#include "base/meta.h"
#include "base/os/os.h"
#include "core/heap/abandoned.h"
#include "core/heap/first_class.h"
#include "core/page/tally.h"
#include "stats/region.h"

#include <errno.h>
#include <pthread.h>
#include <sys/prctl.h>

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

void thread_publish(struct thread *thread) {
  ASSERT(!thread->shown);
  thread->remote_frees = 0;
  thread->record = region_claim(SECTION_THREADS);
  if (thread->record != REGION_NO_RECORD)
    thread->shown = region_record(SECTION_THREADS, thread->record);
  thread_publish_name(thread);
}

void thread_withdraw(struct thread *thread) {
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
  if (this_thread.default_heap == heap) this_thread.default_heap = &thread->heap;
  handle_retire(heap);
  heap_hand_over(heap, &thread->heap);
  list_remove(&thread->heaps, &heap->node);
  meta_free(heap);
}

void thread_abandon_heaps(struct thread *thread) {
  while (thread->heaps.first) thread_delete_heap(heap_at(thread->heaps.first));
  heap_hand_over(&thread->heap, NULL);
  ASSERT(!thread->fired && thread->heap.retired_bytes == 0);
  handle_retire(&thread->heap);
  heap_renew(&thread->heap);
  for (struct segment_pool *pool = thread->pools; pool; pool = pool->next) abandon_pool(pool);
}

void thread_seed(struct thread *thread) {
  random_split(&thread->secrets);
  thread->quick_random = random_next(&thread->secrets);
}

void thread_init(struct thread *thread) {
  heap_init(&thread->heap, thread);
  thread->pools[0].thread = thread->pools[1].thread = thread;
  thread->pools[0].next = &thread->pools[1];
  thread->pools[1].dense = true;
  thread_seed(thread);
}

void thread_announce(struct page *page) {
  // The owner cannot let go of a page that has fired until it is announced.
  struct thread *owner = load_relaxed(&page->segment->owner);
  ASSERT(owner && owner != SEGMENT_BORROWED);
  struct page *first = load_relaxed(&owner->fired);
  do page->next_fired = first;
  while (!compare_and_swap(&owner->fired, &first, page));
}

void thread_restart(struct thread *thread) {
  thread_seed(thread);
  thread_publish_name(thread);
  if (thread->shown) {
    thread->shown->remote_frees = thread->remote_frees;
    copy_bytes(thread->shown->allocations, thread->allocations, sizeof thread->allocations);
  }
  for (struct segment_pool *pool = thread->pools; pool; pool = pool->next) {
    LIST_FOR_EACH (node, &pool->segments) {
      CONTAINER_OF(node, struct segment, held)->tid = thread_shown_tid(thread);
      segment_publish(CONTAINER_OF(node, struct segment, held));
    }
  }
  heap_forget_announcements(&thread->heap);
  LIST_FOR_EACH (node, &thread->heaps) heap_forget_announcements(heap_at(node));
}
