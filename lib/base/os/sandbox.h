// A program's seccomp filter may kill it for a call of ours. So we keep a copy of each filter that
// it installs, and make no call that one would refuse. Every caller copes with a call that fails.
#pragma once

#include "base/compiler.h"

#include <linux/filter.h>

// Whether the program has a filter, or may have.
extern HIDDEN bool sandboxed;

// It is about to give up new privileges, and so may install a filter by a way that we do not see.
// Until we do see one, only the calls of glibc's own allocator are made.
void sandbox_expect(void);

struct sandbox_filter {
  struct sandbox_filter *next;
  bool failed; // to be installed
  size_t length;
  struct sock_filter code[];
};

// It is about to install this filter. The copy lasts for ever.
void sandbox_add(struct sandbox_filter *copy);

bool sandbox_permits(long number, const long arguments[6]);
