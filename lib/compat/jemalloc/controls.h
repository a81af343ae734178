// The names that mallctl knows.
#pragma once

#include "base/compiler.h"

enum control_type {
  TYPE_VOID,
  TYPE_BOOL,
  TYPE_UNSIGNED,
  TYPE_WORD, // size_t, uint64_t or a pointer
  TYPE_SIGNED,
  TYPE_TEXT,
  TYPE_ARENA, // read as unsigned, and written as a pointer
};
enum { MAY_READ = 1, MAY_WRITE = 2, MAY_BOTH = MAY_READ | MAY_WRITE };

// One call. Values of every type travel as words.
struct exchange {
  const struct control *control;
  size_t index; // the number in the name
  bool writes;
  uint64_t given;
  uint64_t answer; // starts as the control's `value`
};

struct control {
  const char *name; // # stands for a number
  enum control_type type;
  unsigned access;
  // Returns 0 or an error number. Without it, `value` is the answer.
  int (*serve)(struct exchange *exchange);
  union {
    uint64_t value;
    const char *text;
    uint64_t *setting;
  };
};

// Names that begin alike are adjacent.
extern HIDDEN const struct control controls[];
extern HIDDEN const size_t control_count;

enum { ALL_ARENAS = 4096 };

// Whether the number in one of this control's names is in range.
bool control_has_index(const struct control *control, size_t index);
// Whether reading it makes a new arena or cache.
bool control_creates(const struct control *control);
// The value of a control that can be read without effect.
uint64_t control_read(const struct control *control, size_t index);
