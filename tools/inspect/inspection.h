// What the blocks of a process or a core say to one question, as rows that are fit to print.
#pragma once

#include "inspect/inspector.h"
#include "snapshot/summary.h"

struct block_row {
  uint64_t address;
  uint64_t size; // may be UNKNOWN, like the threads
  const char *state;
  const char *allocator; // NULL unless it is live, and not being freed
  bool is_live, guarded, quarantined;
  uint64_t site; // 0 if it has no stack
  uint64_t tid, free_tid;
  struct stack stack, free_stack;
  struct answer_bytes bytes; // its first
};

struct damage_row {
  uint64_t address, length;
  char kind[PRINTABLE_FIELD(answer_damage, kind)];
  char summary[PRINTABLE_FIELD(answer_damage, summary)];
  char rerun_options[PRINTABLE_FIELD(answer_damage, rerun_options)];
  struct block_row block; // its address is 0 if there is none; the bytes are those of the damage
};

struct leak_row {
  uint64_t key;
  uint64_t site;
  const char *kind;
  bool indirect;
  uint64_t bytes, blocks, example;
  struct stack stack;
};

struct link_row {
  uint64_t position, address, size, site;
  uint64_t pointer_offset; // UNKNOWN for the first
  struct stack stack;
};

// Roots in one variable, one thread's stack or one mapping count as one.
struct chain_row {
  enum root_kind root;
  const char *root_name;
  const char *symbol, *module; // of a global; NULL if unknown
  uint64_t symbol_offset;
  uint64_t tid; // UNKNOWN unless it is a thread's
  const char *thread_name;
  uint64_t address, mapping;
  uint64_t blocks, bytes, length;
  const struct link_row *links;
  size_t link_count;
};

struct leak_totals {
  uint64_t direct_blocks, direct_bytes, indirect_blocks, indirect_bytes;
};

// Empty when zeroed. It lasts as long as the resolver of the summary that it was made with.
struct inspection {
  struct answer_end totals;
  bool is_in_heap; // an address that no block holds
  ARRAY_OF(struct block_row) blocks;
  ARRAY_OF(struct damage_row) damage;
  ARRAY_OF(struct leak_row) leaks; // the direct ones first, then by bytes
  struct leak_totals leaked;
  ARRAY_OF(struct site_row) sites;   // for ASK_PINNED
  ARRAY_OF(struct chain_row) chains; // those that hold the most first, then the shortest
  ARRAY_OF(struct link_row) links;
  struct answers answers;
};

// `inspection` is empty, and must be released also after a failure. `listener` may be NULL.
bool inspect(struct inspection *inspection, const struct source *source,
             const struct summary *summary, struct question question, progress_listener *listener,
             struct message *failure);
void inspection_release(struct inspection *inspection);

// Gives the summary's sites their leaked bytes.
void inspection_share_leaks(const struct inspection *inspection, struct summary *summary);
