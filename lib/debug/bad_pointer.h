// Poison and junk are no valid address, so a program that follows a pointer read from a freed or
// an unwritten block crashes. This explains that crash.
#pragma once

#include <signal.h>

// Reports the fault if it is of that kind. The program cannot go on from it in either case.
void bad_pointer_explain(const siginfo_t *signal, const void *context);
