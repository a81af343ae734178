// Blocks that the program has called mprotect on.
#pragma once

#include "core/page/block.h"

// Call before the program takes away access to this range, which may be anywhere.
void protection_note(uintptr_t start, size_t size);
// From now on, undoing a protection also takes away its key.
void protection_note_keys(void);

// Makes the OS pages of a block that is being freed or resized readable and writable again.
COLD void block_undo_protection(const struct block *block);

// Whether its canaries can be read just now. It takes system calls.
bool block_canaries_are_readable(const struct block *block);
