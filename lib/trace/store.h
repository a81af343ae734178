// What the shared tables of this layer have in common: one writers' lock, memory and a hash.
#pragma once

#include "base/lock.h"

// As trace_init found it: the tables take their shares of this without a further system call.
extern HIDDEN size_t store_address_limit;

// Also serialises the reading of call frame information. Fails if this thread is already inside: in
// a signal handler, or in a fork handler that runs after ours. Only the metadata lock is taken
// under it.
bool store_lock(void);
void store_unlock(void);

// Zeroed, aligned to a word and never freed; NULL when out of memory. Needs the lock.
void *store_allocate(size_t size);

// Part of every site id, so it may never change.
static inline uint64_t hash_word(uint64_t hash, uint64_t word) {
  hash = (hash ^ word) * UINT64_C(0x9e3779b97f4a7c15);
  return hash ^ hash >> 32;
}

// To prepare, call it before meta_across_fork.
void trace_across_fork(enum fork_stage stage);
