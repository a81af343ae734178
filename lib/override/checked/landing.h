// Input under a limit that is too generous lands in scratch memory, since only its arrival tells
// whether it fits. Without memory for that it goes straight to the block, and is judged afterwards.
#pragma once

#include "base/compiler.h"

struct landing;

// Returns `size` bytes that start as a copy of the first `known` of `buffer`, or else `buffer`.
// `list` starts as NULL. All three keep errno.
void *landing_open(struct landing **list, const void *buffer, size_t known, size_t size);
// Judges the `size` bytes that arrived `at` what landing_open returned, and moves them to `buffer`.
void landing_deliver(const char *function, void *buffer, const void *at, size_t size);
void landings_close(struct landing *list);
