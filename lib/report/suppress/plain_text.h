// Reads a file as its author meant it, whichever editor saved it. This is in the library because a
// bare LD_PRELOAD, or a sandbox, leaves it without the tools.
#pragma once

#include "base/text.h"

// Stands for NUL and for undecodable units, and is never valid in UTF-8.
enum { NOT_TEXT = 0xff };

// From UTF-8, UTF-16 or UTF-32 to UTF-8 with plain punctuation, in which every line ends with '\n'.
void plain_text_from(const uint8_t *bytes, size_t size, struct text *text);
