// From a snapshot to a moment of a recording, and back.
#pragma once

#include "snapshot/recording/layout.h"
#include "snapshot/snapshot.h"

// `facts` has the fields from `flags` to `peak_ns`. The result is allocated with malloc.
struct moment_header *pack_moment(const struct moment_header *facts,
                                  const struct snapshot *snapshot);
// The moment must be whole. On failure the snapshot is as it was.
bool unpack_moment(const struct moment_header *moment, struct snapshot *snapshot, const char *name,
                   struct message *failure);
