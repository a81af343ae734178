// The latest lines that the started program has written.
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

struct transcript_line {
  uint64_t number; // from 1
  char *text;      // printable
};

// Escape sequences are dropped, and a carriage return starts the line again.
void transcript_add(const char *bytes, size_t size);
size_t transcript_count(void);
// The oldest is 0. The address stays good, though a later line may move in.
const struct transcript_line *transcript_line(size_t index);
// Prints the last `most` lines, and says if there were more.
void transcript_print(FILE *out, size_t most);
