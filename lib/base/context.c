#include "base/context.h"

THREAD_LOCAL struct context this_thread;

void context_choose_path(void) {
  bool open = !is_inside(CLOSES_FAST_PATHS) && !this_thread.counts_traffic &&
              !this_thread.postponed_frees &&
              !((uintptr_t)this_thread.default_heap & HEAP_IS_SHARED);
  this_thread.fast_size_limit = open ? this_thread.plain_size_limit : 0;
  this_thread.fast_owner = open ? this_thread.state : NULL;
}

static void set_activities(uint32_t activities) {
  // A signal handler must see the change where the code has it.
  __atomic_signal_fence(__ATOMIC_SEQ_CST);
  store_relaxed(&this_thread.inside, activities);
  context_choose_path();
  __atomic_signal_fence(__ATOMIC_SEQ_CST);
}

uint32_t context_enter(uint32_t activities) {
  uint32_t outer = this_thread.inside;
  set_activities(outer | activities);
  return outer;
}

void context_leave(uint32_t outer) { set_activities(outer); }

struct callback context_begin_callback(enum activity activity) {
  struct gate *gate = this_thread.gate;
  struct callback callback = {context_enter(activity), gate ? gate->busy_frame : 0};
  if (callback.busy_frame) store_relaxed(&gate->busy_frame, BUSY_CALLING_BACK);
  return callback;
}

void context_end_callback(struct callback callback) {
  if (callback.busy_frame) store_relaxed(&this_thread.gate->busy_frame, callback.busy_frame);
  context_leave(callback.outer);
}
