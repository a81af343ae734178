// The functions of list.h that older versions of glibc lack. We export them all the same, so a
// program that probes for one with dlsym or a weak reference finds it, and it has to work.
#pragma once

#include "override/checked/table/table.h"

// For any other row, a function that fails with ENOSYS.
word_call *substitute_for(enum row row);
