// A core file's table of contents. The file is untrusted, and may be cut short anywhere.
#pragma once

#include "snapshot/array.h"
#include "snapshot/message.h"

#include <stdint.h>

// One mapping of the process. present <= saved <= size.
struct core_load {
  uint64_t start, size;
  uint64_t offset;  // in the file
  uint64_t saved;   // the bytes that were meant to be in the file
  uint64_t present; // and those that are
  bool writable;
  const char *path; // raw; NULL unless it maps a file
};

struct core_thread {
  uint32_t tid;
  size_t first_register; // in the core's registers: a user_regs_struct, then the vector ones
};

struct core {
  int descriptor;
  uint64_t size, full_size; // they differ if it is cut short
  uint64_t time_ns;         // when it was written, as far as the file knows
  bool is_native;           // of this kind of processor; else it has no threads
  bool by_gdb;
  uint64_t first_stack;             // an address on the stack that the process started with
  int signal;                       // that killed the process, or 0
  uint64_t task_flags;              // the kernel's
  ARRAY_OF(struct core_load) loads; // by address, and none overlaps
  ARRAY_OF(struct core_thread) threads;
  ARRAY_OF(uint8_t) registers;
  char *paths;
};

// It takes a descriptor of its own. NULL on failure. `name` is for messages.
struct core *core_open(int descriptor, const char *name, struct message *failure);
// `core` may be NULL.
void core_close(struct core *core);

static inline bool core_is_cut_short(const struct core *core) {
  return core->size < core->full_size;
}
