// Makes the library's code in this process take the target's heap for its own.
#pragma once

#include "core/page/block.h"

// Copies the variables that are marked INSPECTED. Both end the process on failure.
void state_import(uintptr_t anchor_address);
// Checks the segments and pages, so that the library's code can walk them. It takes out pages that
// make no sense, marks those whose memory is missing, and counts all that in answer_totals.
void state_check(void);

// Ends the process unless every block is known, with its contents, and so is every root.
void state_require_whole(void);
// Gives them to reach_from. False when out of memory.
bool state_scan_roots(void);
