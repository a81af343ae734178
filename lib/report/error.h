// The plain record of an error, from which its report is made.
#pragma once

#include "base/arch/arch.h"
#include "base/family.h"
#include "base/range.h"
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
  ERROR_OVERLAP,         // param-overlap, after the function's name
  ERROR_UNWRITTEN,       // uninitialized-output: the program always goes on
  ERROR_LEAK,            // memory-leak: only through report_leaks
};

enum error_moment {
  FOUND_AT_INSTRUCTION, // by a fault; `context` is set
  FOUND_AT_CALL,        // `function` was about to do it
  FOUND_LATER,          // as damage; `function` says when: "free", "realloc", "the exit check", ...
};

struct event {
  stack_id stack; // 0 if not recorded, as in secure mode
  uint32_t tid;   // 0 if not recorded
};

struct error_block {
  uintptr_t start; // 0 if no block is involved
  size_t size;     // as requested, or SIZE_UNKNOWN
  bool freed;
  bool guarded;
  enum family family; // of a live block
  struct event allocated_by, freed_by;
  bool address_was_used;  // or may have been, by an earlier block
  stack_id earlier_stack; // that allocated one of those; 0 if unknown
};

struct error {
  enum error_kind kind;
  enum access access;
  enum error_moment moment;
  const char *function; // NULL for a fault
  bool in_passing;      // found by a check of ours, whose stack has nothing to do with the block
  uintptr_t address;    // the first bad byte, or the pointer that was passed
  size_t length;        // of the bad bytes; 0 if unknown
  size_t claimed_size;  // ERROR_SIZE_MISMATCH: what the caller said
  // ERROR_SIZE_MISMATCH, if they differ: those given to new and to delete, 0 for none.
  size_t alignment, claimed_alignment;
  struct range source; // ERROR_OVERLAP: what is copied. ERROR_UNWRITTEN: all that is sent.
  const char *heap;    // ERROR_INVALID_HEAP: what it is, as in "a heap that was destroyed"
  struct error_block block;
  stack_id rival_stack; // that allocated a block on the other side of the address, about as near
  bool in_heap; // with no block: the address is in memory that the allocator keeps for blocks
  // `address` is a pointer made of poison or junk, and `block` where it was probably read from.
  bool by_pointer;
  // Bytes around `address` that the report may show. They were readable a moment ago.
  uintptr_t readable_start, readable_end;
  const ucontext_t *context;
  bool is_uncertain; // it may be chance, or libc reading ahead: another run has to agree
};

enum { ERROR_KINDS = ERROR_LEAK + 1 };

// The names that reports and suppressions give the kinds.
extern HIDDEN const char *const kind_names[ERROR_KINDS];
