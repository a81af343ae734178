// Reads the program's memory whatever its protection, without a fault, and without bringing in
// pages that were never written. The other threads are stopped.
#pragma once

#include "base/range.h"

// Opens two descriptors. Where the kernel refuses, as it does after a change of user, all that is
// readable gets read, and nothing else.
void peek_begin(void);
void peek_end(void);

// Passes on the parts of the range that the program may have written, or copies of them that are
// aligned alike. `scan` may not call these again.
void peek_private(struct range range, range_visitor *scan);
void peek_shared(struct range range, range_visitor *scan);
