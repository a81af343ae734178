// A thread's state as this layer has it. Every struct thread is the start of one of these.
#pragma once

#include "core/heap/thread.h"
#include "stats/sites.h"

struct quarantine_batch;

// It passes to the next thread that gets this state.
struct debug_thread {
  struct thread core;
  size_t until_profiled; // bytes, up to the next sample of debug/profile.h
  struct stack_cache *stacks;
  struct site_counters *sites;
  struct quarantine_batch *batch;
  int64_t until_scan;
  uintptr_t last_block;           // with a record; 0 once another has been allocated
  size_t profiled_at;             // until_profiled just after that one
  size_t after_sample;            // bytes from the next sample to the end of its stratum
  struct call_place unknown_call; // the last that the fast path met
  int64_t until_sampled;          // blocks, for guard_sample
};

static inline struct debug_thread *debug_of(struct thread *thread) {
  return CONTAINER_OF(thread, struct debug_thread, core);
}
