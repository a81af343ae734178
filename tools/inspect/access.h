// A debugger's way into a process, or the reason why there is none.
#pragma once

#include "inspect/protocol.h"
#include "snapshot/source.h"

// Returns a descriptor for its memory and fills in the question's part about it; -1 on failure.
int access_process(const struct source *source, struct question *question, struct message *failure);
