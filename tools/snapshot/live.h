// A running process as a source. Its samples follow it through exec.
#pragma once

#include "snapshot/source.h"

// Each takes the first snapshot, and leaves nothing to close on failure. live_open also waits for
// a process that has only just started.
enum attach_result live_attach(struct source *source, uint32_t pid, struct message *failure);
bool live_open(struct source *source, uint32_t pid, struct message *failure);
// Whether the process is gone by now, without taking a sample.
bool live_has_ended(const struct source *source);

// These two stand in for `sample`, for a source that is to stay with one program. The first takes
// no snapshot. The second reads the region, also after its program has ended.
bool live_program_runs(struct source *source);
bool live_capture(struct source *source, struct message *failure);

// Hands over one snapshot of each process that we may read. The visitor closes the source, and
// must not sample it.
typedef void source_visitor(struct source *source, void *context);
void for_each_live_source(source_visitor *visit, void *context);
