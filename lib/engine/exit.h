// The last look at the heap.
#pragma once

void exit_register_handler(void);

// Looks for damage and, if exit has begun, for leaks. The arguments are those of check_heap.
void exit_check_heap(const char *moment, void (*before_report)(void));
// Looks for damage in debug mode. A search of PATH passes the same `arguments` with each attempt,
// and pays for one look; NULL is never the same.
void exit_check_before_exec(const void *arguments);
