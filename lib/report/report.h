// From a plain record of an error to its report, and to what happens next.
#pragma once

#include "trace/stack.h"

enum error_kind {
  ERROR_OVERFLOW,       // heap-buffer-overflow
  ERROR_UNDERFLOW,      // heap-buffer-underflow
  ERROR_USE_AFTER_FREE, // heap-use-after-free
  ERROR_DOUBLE_FREE,
  ERROR_INVALID_FREE,
  ERROR_FAMILY_MISMATCH, // alloc-dealloc-mismatch
  ERROR_SIZE_MISMATCH,   // new-delete-type-mismatch
  ERROR_FREE_LIST,       // free-list-corruption
  ERROR_WILD_ACCESS,     // wild-heap-access: a fault on one of our guards with no block near
};

enum error_access { ACCESS_NONE, ACCESS_READ, ACCESS_WRITE };

enum error_moment {
  FOUND_AT_INSTRUCTION, // by a fault; `context` is set
  FOUND_AT_CALL,        // `function` was about to do it
  FOUND_LATER,          // as damage; `function` says when: "free", "realloc", "the exit check", ...
};

enum family { FAMILY_MALLOC, FAMILY_NEW, FAMILY_NEW_ARRAY };

struct error_event {
  stack_id stack; // 0 if not recorded, as in secure mode
  uint32_t tid;   // 0 if not recorded
};

#define SIZE_UNKNOWN SIZE_MAX

struct error_block {
  uintptr_t start; // 0 if no block is involved
  size_t size;     // as requested, or SIZE_UNKNOWN
  bool freed;
  bool guarded;
  enum family family; // of a live block
  struct error_event allocated_by, freed_by;
};

struct error {
  enum error_kind kind;
  enum error_access access;
  enum error_moment moment;
  const char *function; // NULL for a fault
  uintptr_t address;    // the first bad byte, or the pointer that was passed
  size_t length;        // of the bad bytes; 0 if unknown
  size_t claimed_size;  // ERROR_SIZE_MISMATCH: what the caller said
  struct error_block block;
  // Bytes around `address` that the report may show. They were readable a moment ago.
  uintptr_t readable_start, readable_end;
  const ucontext_t *context;
};

// Reads the suppressions and notes where the log goes. It neither allocates nor enters the
// dynamic loader.
void report_init(void);
void report_across_fork(enum fork_stage stage);

// Returns only if the error is suppressed or on_error lets the program go on; it then keeps errno.
// Safe in a signal handler and on a small stack. No allocator lock may be held.
void report_error(const struct error *error);

// At exit, after the last check: sums up, and sets the exit status if anything was reported.
void report_finish(void);
