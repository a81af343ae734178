// A thread's state as this layer has it. Every struct thread is the start of one of these.
#pragma once

#include "core/heap/thread.h"
#include "trace/capture.h"

struct quarantine_batch;

// It passes to the next thread that gets this state.
struct debug_thread {
  struct thread core;
  struct stack_cache *stacks;
  struct site_counters *sites;
  struct quarantine_batch *batch;
  int64_t until_scan;
  int64_t until_sample;
};

static inline struct debug_thread *debug_of(struct thread *thread) {
  return CONTAINER_OF(thread, struct debug_thread, core);
}
