// Memory for the allocator's own tables, behind guard pages and away from the program's blocks.
#pragma once

#include "base/lock.h"
#include "base/range.h"

#define META_MAX_SIZE (32 * KiB - CACHE_LINE)

// After os_init.
void meta_init(void);

// Zeroed and on a cache line of its own; NULL when out of memory. Freed metadata stays readable,
// so a racing reader finds rubbish but never faults.
void *meta_allocate(size_t size);
void meta_free(void *object);

// A zeroed table of any size that costs memory only where it is touched.
// It is never freed.
void *meta_map_table(size_t size);

// All the address space that holds metadata. Takes no lock.
void meta_visit_mappings(range_visitor *visit);

// Gives back the memory of empty chunks.
void meta_purge(void);
size_t meta_committed_bytes(void);
void meta_across_fork(enum fork_stage stage);
