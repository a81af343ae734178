// The stats region's writer. Everything in it mirrors private state, and is never read back for a
// decision; a forked child starts with an empty region, and each layer publishes itself again.
#pragma once

#include "base/lock.h"
#include "base/range.h"
#include "stats/format.h"

// Never NULL after region_init. If no shared memory can be had, the region is private.
extern HIDDEN struct region_process *region_process;
extern HIDDEN struct region_class *region_classes;

#define REGION_NO_RECORD UINT32_MAX

void region_init(void);
// In the child, every record keeps its index and address, and is zero.
void region_across_fork(enum fork_stage stage);
// For a child that can take no lock, and so cannot publish: no tool will see it.
void region_leave_parent(void);
struct range region_extent(void);
// Keeps the unused parts out of a core. That takes a dozen mappings, so the child of a process that
// forks often, which is mostly brief, waits for this call: once it has lasted, or meets an error.
void region_trim_core(void);

// An unused record's index, or REGION_NO_RECORD if the table is full. Takes a leaf lock.
uint32_t region_claim(enum region_section_type type);
// For the tables whose records are reused: threads, segments and pages.
void region_release(enum region_section_type type, uint32_t index);
// The first of `count` adjacent records that are never released, or REGION_NO_RECORD.
uint32_t region_claim_run(enum region_section_type type, uint32_t count);
void *region_record(enum region_section_type type, uint32_t index);
// The private truth about a section: where it is and how much of it is in use.
struct region_section region_section(enum region_section_type type);

// Brackets the rewriting of a record. Pairs with the reader's acquire loads of the sequence.
static inline void region_begin_write(uint32_t *sequence) {
  store_relaxed(sequence, load_relaxed(sequence) | 1);
  __atomic_thread_fence(__ATOMIC_RELEASE);
}

static inline void region_end_write(uint32_t *sequence) {
  store_release(sequence, load_relaxed(sequence) + 1);
}
