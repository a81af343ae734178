// Text from a watched program is made printable once, as it enters the tools. From then on it is
// valid UTF-8 with no control character, and each output format has only its own syntax to escape.
#pragma once

#include <stddef.h>
#include <stdint.h>

// The room that `size` raw bytes may need.
#define PRINTABLE_SIZE(size) (4 * (size) + 1)

// Copies up to NUL or `size`. Control characters, direction overrides and invalid UTF-8 become
// \xNN. What does not fit is cut off.
void copy_printable(char *to, size_t capacity, const char *from, size_t size);
// Allocated with malloc.
char *printable(const char *string);

// Decodes the character at *text and steps over it. An invalid byte gives 0.
uint32_t next_character(const char **text);
// The columns that it takes in a terminal; none for a style mark.
int character_width(uint32_t character);
int text_width(const char *text);
// How many bytes from the start of `text` fit in `width` columns.
size_t bytes_in_width(const char *text, int width);
