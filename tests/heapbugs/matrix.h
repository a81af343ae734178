// What a matrix of bugs and score.py agree on:
//
//   PROGRAM            lists the cases; those whose name starts with "clean" have no bug
//   PROGRAM CASE SIZE  commits that bug on a block of SIZE bytes
//
// A block that a report should name comes from a function whose name starts with make_block.
// Build with -O0 -g -fno-builtin, so that every bug stays as it is written.
#pragma once

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <unistd.h>

enum { CANNOT_RUN = 99 };

struct bug_case {
  const char *name;
  void (*run)();
};

inline size_t size;
inline volatile char sink;

// Comes right after the faulty statement, so its absence shows that the bug was stopped there.
inline void survived() {
  if (write(STDOUT_FILENO, "survived\n", 9) != 9) _exit(CANNOT_RUN);
}

// Returns the case to run, and sets the size. Exits if there is none to run.
template <size_t count>
const bug_case &choose(const bug_case (&cases)[count], int argc, char **argv) {
  for (const bug_case &one : cases) {
    if (argc < 3) {
      puts(one.name);
    } else if (strcmp(argv[1], one.name) == 0) {
      size = strtoull(argv[2], nullptr, 10);
      return one;
    }
  }
  exit(argc < 3 ? 0 : CANNOT_RUN);
}
