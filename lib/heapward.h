/* Heapward's own interface. heapward(3) is its manual. Link with -lheapward. */
#ifndef HEAPWARD_H
#define HEAPWARD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#ifdef __GNUC__
#pragma GCC visibility push(default)
#endif

/* Arenas: memory that blocks are cut from. They last as long as the process. */

typedef struct hw_arena hw_arena;

enum {
  HW_ARENA_EXCLUSIVE = 1,  /* serves only the heaps that are created in it */
  HW_ARENA_HUGE_PAGES = 2, /* to reserve: in huge OS pages, where there are any */
  HW_ARENA_ZEROED = 4      /* to adopt: the memory is all zeros */
};

/* Each returns NULL and sets errno on failure. */
hw_arena *hw_arena_reserve(size_t size, unsigned flags);
hw_arena *hw_arena_adopt(void *start, size_t size, unsigned flags);

/* Heaps. Each is for the thread that created it, but any thread may free its blocks, with free.
   A NULL heap is the calling thread's own. */

typedef struct hw_heap hw_heap;

hw_heap *hw_heap_create(void);
hw_heap *hw_heap_create_in(hw_arena *arena);
/* Its blocks move to the thread's own heap. */
void hw_heap_delete(hw_heap *heap);
/* Its blocks are freed. */
void hw_heap_destroy(hw_heap *heap);

/* The heap that malloc and new use in this thread. Setting it returns the previous one. */
hw_heap *hw_heap_get_default(void);
hw_heap *hw_heap_set_default(hw_heap *heap);

void *hw_heap_malloc(hw_heap *heap, size_t size);
void *hw_heap_calloc(hw_heap *heap, size_t count, size_t size);
void *hw_heap_aligned_alloc(hw_heap *heap, size_t alignment, size_t size);
void *hw_heap_realloc(hw_heap *heap, void *block, size_t size);

/* Whether the address is in a live block of the heap. Any thread may ask. */
bool hw_heap_contains(const hw_heap *heap, const void *address);

/* It may allocate and free, and returns false to stop the visit. */
typedef bool hw_block_visitor(void *block, size_t size, void *argument);
/* Returns true if every live block was visited. */
bool hw_heap_visit(const hw_heap *heap, hw_block_visitor *visit, void *argument);

/* Housekeeping. */

/* Releases this thread's empty pages; with `force`, returns all free memory to the system. */
void hw_collect(bool force);

typedef void hw_deferred_free(bool force, unsigned long long heartbeat, void *argument);
/* Each thread calls it now and then as it allocates. NULL removes it. */
void hw_set_deferred_free(hw_deferred_free *hook, void *argument);

/* Hunting. Structures only ever grow at the end; `size` is the sizeof that the caller knows. */

/* Each prints reports, returns the number of blocks at fault, and lets the program go on. */
size_t hw_verify(void);
size_t hw_check_leaks(void);

/* Prints on standard error what the address is, with the stacks of its block. */
void hw_describe(const void *address);

enum { HW_BLOCK_LIVE = 1, HW_BLOCK_QUARANTINED = 2, HW_BLOCK_FREE = 3 };

struct hw_block {
  void *start;
  size_t size;                             /* as requested */
  uint64_t state;                          /* HW_BLOCK_... */
  uint32_t allocation_stack, free_stack;   /* for hw_get_stack; 0 if not recorded */
  uint32_t allocation_thread, free_thread; /* kernel thread ids; 0 if not recorded */
};

/* The block that the address is in or just outside. False if there is none. */
bool hw_find_block(const void *address, struct hw_block *block, size_t size);
/* Stores return addresses as backtrace does, and returns how many. */
size_t hw_get_stack(uint32_t stack, void **frames, size_t capacity);

struct hw_stats {
  uint64_t live_blocks;
  uint64_t live_bytes;      /* as requested */
  uint64_t peak_live_bytes; /* sampled */
  uint64_t allocations;
  uint64_t frees;
  uint64_t reserved_bytes; /* address space for blocks */
  uint64_t active_bytes;   /* in pages of blocks */
  uint64_t dirty_bytes;    /* free, and not yet returned to the system */
  uint64_t purged_bytes;   /* returned so far */
  uint64_t metadata_bytes;
  uint64_t quarantined_bytes;
  uint64_t errors;
};

/* Returns how many bytes it knew of; any others are zero. */
size_t hw_get_stats(struct hw_stats *stats, size_t size);

/* Writes a file for heapdump and heaptop. Returns 0, or -1 and sets errno. */
int hw_save_snapshot(const char *path);

/* Valid until the callback returns. */
struct hw_error {
  size_t size;         /* of this structure */
  const char *kind;    /* "heap-buffer-overflow" */
  const char *summary; /* one sentence */
  const char *report;  /* all of it, as it was logged */
  const void *address;
  const void *block; /* NULL if none is involved */
  size_t block_size; /* SIZE_MAX if unknown */
};

typedef void hw_error_callback(const struct hw_error *error, void *argument);
/* It runs after each report, perhaps in a signal handler, and must return. NULL removes it. */
void hw_set_error_callback(hw_error_callback *callback, void *argument);

#ifdef __GNUC__
#pragma GCC visibility pop
#endif

#ifdef __cplusplus
}
#endif

#endif
