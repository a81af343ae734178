// Text from a watched program is made printable once, as it enters the tools. From then on it is
// valid UTF-8 with no control character, and each output format has only its own syntax to escape.
#pragma once

#include <stddef.h>

// The room that `size` raw bytes may need.
#define PRINTABLE_SIZE(size) (4 * (size) + 1)

// Copies up to NUL or `size`. Control characters, direction overrides and invalid UTF-8 become
// \xNN. What does not fit is cut off.
void copy_printable(char *to, size_t capacity, const char *from, size_t size);
// Allocated with malloc.
char *printable(const char *string);
