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
  ERROR_INVALID_HEAP,    // invalid-heap: a first-class heap that the caller may not use
  ERROR_LEAK,            // memory-leak: only through report_leaks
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
  const char *function; // NULL for a fault; starts with "the " if it is no call of the program's
  uintptr_t address;    // the first bad byte, or the pointer that was passed
  size_t length;        // of the bad bytes; 0 if unknown
  size_t claimed_size;  // ERROR_SIZE_MISMATCH: what the caller said
  const char *heap;     // ERROR_INVALID_HEAP: what it is, as in "a heap that was destroyed"
  struct error_block block;
  bool in_heap; // with no block: the address is in memory that the allocator keeps for blocks
  // `address` is a pointer made of poison or junk, and `block` where it was probably read from.
  bool by_pointer;
  // Bytes around `address` that the report may show. They were readable a moment ago.
  uintptr_t readable_start, readable_end;
  const ucontext_t *context;
};

// Reads the suppressions and notes where the log goes. It neither allocates nor enters the
// dynamic loader.
void report_init(void);
// It takes no lock, and so has no place in the lock order.
void report_across_fork(enum fork_stage stage);

// Returns only if the error is suppressed or on_error lets the program go on; it then keeps errno.
// Safe in a signal handler and on a small stack. No allocator lock may be held.
void report_error(const struct error *error);

// While this is set, on_error does not apply to what the thread reports.
extern HIDDEN THREAD_LOCAL bool report_only;

// In the last exit handler: sums up, and sets the exit status if anything was reported.
void report_finish(void);
// The same for _exit. Returns the status to end with.
int report_finish_abruptly(int status);

// The strings last until the hook returns.
struct error_notice {
  const struct error *error;
  const char *kind;    // "heap-buffer-overflow"
  const char *summary; // the report's one sentence
  const char *text;    // the whole report in log_format, without colour
};

// Runs after each report of an error and before on_error takes effect, on the stack of the thread
// that found it, perhaps in a signal handler. It may allocate, and must return. It is not called
// for an error of its own.
typedef void error_hook(const struct error_notice *notice);
// NULL removes it.
void report_set_hook(error_hook *hook);

// Prints on standard error what `address` is, with the stacks of its block. `block` is NULL if it
// has none; `in_heap` is then as in struct error. This is no error, and the program goes on.
void report_address(uintptr_t address, const struct error_block *block, bool in_heap);

// The unreachable blocks from one allocation stack.
struct leak_group {
  stack_id stack;
  bool indirect;   // other leaked blocks point to these
  bool suppressed; // set by the two functions below
  size_t blocks, bytes;
  uintptr_t example; // the start of one of them, or 0
};

// Neither may be called while other threads are stopped, or with an allocator lock held.
// Lets a check treat what suppressed leaks point to as reachable.
void report_mark_suppressed_leaks(struct leak_group *groups, size_t count);
// Sorts the groups, prints those that are not suppressed and a summary, and returns how many blocks
// those hold. on_error does not apply. With `fails_exit`, any makes report_finish set the status.
size_t report_leaks(struct leak_group *groups, size_t count, bool fails_exit);
