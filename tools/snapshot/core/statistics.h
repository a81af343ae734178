// The stats region in a core file.
#pragma once

#include "snapshot/core/core.h"
#include "snapshot/snapshot.h"

// Whether the file starts as a core does, or as a compressed file. It reads nothing from the
// stream.
bool may_be_core(FILE *file);

// Opens it and takes the snapshot. `anchor` gets that of the region's header. NULL on failure.
struct core *core_read(FILE *file, const char *name, struct snapshot *snapshot, uint64_t *anchor,
                       struct message *failure);

// "is cut short after ...", with what to do about it.
void core_explain_cut(const struct core *core, struct message *explanation);
