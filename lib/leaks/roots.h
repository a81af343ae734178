// The roots of the leak check: all that the program has written outside the heap. That takes in
// globals, TLS, stacks and its own mappings, and leaves out our memory and stack that is not in
// use.
#pragma once

#include "leaks/world.h"

// Passes them to `scan`, which may not extend a scratch array. Segments and arenas are locked, and
// peek_begin has been called. False if some could not be found.
bool roots_scan(const struct world *world, const struct stopped_thread *caller,
                range_visitor *scan);
