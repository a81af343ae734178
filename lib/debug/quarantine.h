// Freed blocks wait here before their slots are used again: poisoned, or else inaccessible.
#pragma once

#include "core/heap/thread.h"
#include "debug/small_slot.h"

void quarantine_init(void);
// After a change of os_address_space_limit.
void quarantine_follow_limit(void);

// Takes an acquired block that has been counted as freed. `thread` may be NULL.
void quarantine_add(struct thread *thread, const struct block *block);
// Takes a small block that is already poisoned and marked as quarantined.
void quarantine_add_small(struct thread *thread, struct small_slot slot);
// Lets go of all but what other threads have freed last. Returns whether there was anything.
bool quarantine_flush(struct thread *thread);

// Hands in what an ending thread has gathered.
void quarantine_leave(struct thread *thread);

void quarantine_across_fork(enum fork_stage stage);
// In a forked child, before the threads are restarted.
void quarantine_republish(void);
