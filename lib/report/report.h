// From a plain record of an error to its report, and to what happens next.
#pragma once

#include "base/lock.h"
#include "report/error.h"

// Reads the suppressions and notes where the log goes. It neither allocates nor enters the
// dynamic loader.
void report_init(void);
// It takes no lock, and so has no place in the lock order.
void report_across_fork(enum fork_stage stage);

// Returns only if the error is suppressed or on_error lets the program go on; it then keeps errno.
// Safe in a signal handler and on a small stack. No allocator lock may be held.
void report_error(const struct error *error);

// For log_format=hunt, which says how many blocks had a guard.
void report_count_block(bool guarded);

// The process is about to die of a fault or of abort. This is for the launcher alone.
void report_crash(void);
// The same for SIGSEGV, which gdb has been told to pass on in silence.
void report_fatal_fault(const ucontext_t *context);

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
