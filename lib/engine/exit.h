// The last look at the heap.
#pragma once

void exit_register_handler(void);

// Looks for damage and, if exit has begun, for leaks. The arguments are those of check_heap.
void exit_check_heap(const char *moment, void (*before_report)(void));
