// Works out what went wrong and which block it came from, and reports it. Each function returns
// only if the program is to go on. No lock may be held.
#pragma once

#include "core/page/block.h"

// The block's part of an error, with the bytes that a report may show.
struct error error_about(const struct block *block);

// The block that an access of `size` bytes, 0 if unknown, was meant for: `nearest` is from
// block_near, and the answer may be one of its neighbours.
struct block block_meant_by(struct block nearest, uintptr_t address, size_t size);
// An access that starts at `address` and does not fit that block, with its kind.
struct error error_of_access(const struct block *block, uintptr_t address);

// Damage to the canaries of a live block, or to those or the poison of a freed one. `moment` is
// what found it. False if there is none after all.
bool diagnose_damage(const struct block *block, const char *moment, struct error *error);
// Reports it, and mends it so that it is reported once.
COLD void blame_damage(const struct block *block, const char *moment);

// What is known of a block that started there in a page that has gone. Its `start` may be 0.
struct error_block error_block_of_tombstone(uintptr_t address);

// The block in whose slot `address` lies. The second knows tombstones too, and its `start` may be
// 0. They take no lock, since a debugger may have stopped its holder.
bool block_at(uintptr_t address, struct block *block);
struct error_block error_block_at(uintptr_t address);

// `function` was given an address at which no live block starts.
COLD void blame_bad_pointer(uintptr_t address, const char *function);
COLD void blame_broken_link(struct page *page, size_t number);
// A slot is on a free list twice.
COLD void blame_racing_frees(struct page *page, size_t number);
