// Which memory a forked child has written. Its parent answers for the rest, so that the child's
// last check costs what it changed.
#pragma once

#include "base/range.h"

// In a forked child.
void changed_pages_note_fork(void);

// False if the process is no such child, or the kernel will not say. One thread at a time.
bool changed_pages_open(void);
void changed_pages_close(void);

// When in doubt, it has.
bool range_has_changed(struct range range);
