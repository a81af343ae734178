// check_output, for what leaves the process through a stream.
#pragma once

#include <stdio.h>

void check_sent(const char *function, const void *data, size_t size, const FILE *stream);
// Also does what check_text does.
void check_sent_text(const char *function, const char *text, size_t limit, const FILE *stream);
// Before a flush, for the bytes that came one by one.
void check_pending(const char *function, const FILE *stream);
