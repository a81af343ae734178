// What makes two errors the same bug, in one run or across runs. Called under the report lock.
#pragma once

#include "report/description.h"

// Where damage is found says little about where it was done, so the block's history stands in.
static inline bool goes_by_block(const struct error *error) {
  return error->moment == FOUND_LATER && error->block.allocated_by.stack != 0;
}

// The frames that count. Those in libc do not: a call and a fault inside it are the same bug.
struct stack telling_frames(struct stack here);

// It looks the frames up, so that the instructions of one line are one bug.
struct identity identity_of(const struct error *error, struct stack here);
