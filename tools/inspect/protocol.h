// Between a tool and heapward-inspector, which are always of one build. The question is the
// inspector's standard input, and TARGET_DESCRIPTOR is the core or the process's /proc/PID/mem.
// The answer is a run of records on its standard output, each after an answer_head. The inspector
// has worked on untrusted data, so the tool trusts nothing in them.
#pragma once

#include "stats/format.h"

enum { TARGET_DESCRIPTOR = 3 };
// Its own memory is where the target's has to go. It may be started again.
enum { INSPECTOR_IS_IN_THE_WAY = 3, INSPECTOR_ATTEMPTS = 3 };

enum question_kind {
  ASK_BLOCK,   // the block at `address`
  ASK_BLOCKS,  // those in use from `address` up to `end`
  ASK_DAMAGE,  // canaries, poison and links
  ASK_LEAKS,   // by site
  ASK_HOLDERS, // of the blocks of `site` or, if it has none, of the one at `address`
  ASK_PINNED,  // by site
  QUESTION_KINDS
};

struct question {
  uint64_t kind; // enum question_kind
  uint64_t address, end, site;

  uint64_t anchor;
  uint64_t overrun_block; // that the last report was about, if it was of that kind
  uint32_t pid;           // 0 for a core
  uint32_t tid;           // a thread through which /proc shows its memory
  uint32_t is_held;       // by a debugger, so that there is no stopping it and no need to
  uint32_t attempt;       // from 1
};

#define FOR_EACH_ANSWER(X)                                                                         \
  X(progress) X(failure) X(module) X(stack) X(block) X(damage) X(site) X(chain) X(link) X(end)

#define ANSWER_TYPE(name) ANSWER_##name,
enum answer_type { FOR_EACH_ANSWER(ANSWER_TYPE) ANSWER_TYPES };

struct answer_head {
  uint32_t type, size;
};

struct answer_progress {
  uint64_t percent;
};

// The last record, in place of `end`. It goes on from the target's name: "is of another build...".
struct answer_failure {
  char text[768];
};

// They come in the order of their numbers.
struct answer_module {
  struct region_module module;
};

enum { ANSWER_FRAMES = 64, ANSWER_BYTES = 80 };

// A `stack` in the records below counts these from 1, and is 0 if none was recorded.
struct answer_stack {
  uint64_t site, depth;
  uint64_t frames[ANSWER_FRAMES];
};

struct answer_bytes {
  uint64_t start, count;
  uint8_t values[ANSWER_BYTES];
};

enum block_state { BLOCK_OUTSIDE_HEAP, BLOCK_NONE, BLOCK_LIVE, BLOCK_FREED };

struct answer_block {
  uint64_t start, size; // the size is UINT64_MAX if it is forgotten
  uint32_t state;       // enum block_state
  uint32_t family;      // of a live one: malloc, new, new[]
  uint32_t guarded, quarantined;
  uint64_t busy; // free or realloc is at work on it, so that its family is unknown
  uint32_t stack, tid, free_stack, free_tid;
  struct answer_bytes bytes;
};

struct answer_damage {
  char kind[32], summary[256], rerun_options[256];
  uint64_t address, length;
  struct answer_block block; // with the bytes around the address
};

// Leaked blocks, or for ASK_PINNED all live ones.
struct answer_site {
  uint32_t stack, indirect;
  uint64_t blocks, bytes, example;
  uint64_t pinned_bytes, pinned_pages;
};

enum root_kind { ROOT_GLOBAL, ROOT_STACK, ROOT_REGISTER, ROOT_MAPPING, ROOT_KINDS };

// A word outside the heap, and the blocks asked about to which it is the nearest of its kind.
struct answer_chain {
  uint32_t root; // enum root_kind
  uint32_t tid;
  uint64_t address; // 0 for a register
  uint64_t frame;   // of a global: as a return address just after it would be
  uint64_t mapping; // where that starts
  uint64_t blocks, bytes;
  uint64_t length; // of the way to the nearest of them, whose links follow
};

// A long chain lacks those in its middle.
struct answer_link {
  uint64_t position; // from 1
  uint64_t start, size;
  uint64_t pointer_offset; // where in the block before its address is kept; 0 for the first
  uint64_t stack;
};

struct answer_end {
  uint64_t paused_ns; // 0 if it was not stopped
  uint64_t live_blocks, live_bytes;
  uint64_t missing_blocks; // live ones whose memory is not in the core
  uint64_t broken_pages;   // whose descriptors make no sense, and whose blocks are unknown
  uint64_t unlisted;       // findings beyond the most that are sent
  uint64_t lost_by_gdb;    // whether that is why blocks are missing
  uint64_t asked_blocks;   // ASK_HOLDERS: the live blocks that it is about
  uint64_t kept_blocks;    // and how many of them need no pointer
};
