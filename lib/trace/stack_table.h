// Every distinct stack, once. Finding one takes no lock, and none is ever removed.
#pragma once

#include "trace/stack.h"

// Makes room for at most `capacity` stacks, the empty one included.
void stack_table_init(uint32_t capacity);
// Whether it takes nothing more but stacks with a new call.
bool stack_table_is_crowded(void);

// Once the table is nearly full, a new stack is cut to its first frames, unless it passes through
// a call which no other did.
stack_id stack_table_enter(const uint64_t *frames, uint32_t depth, bool has_new_call);
