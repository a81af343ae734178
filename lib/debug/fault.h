// Explains a fault on one of our guards.
#pragma once

#include "base/compiler.h"

#include <signal.h>
#include <stdbool.h>

// For a SIGSEGV handler. False if the fault is not ours. Otherwise it reports, and returns only if
// the program is to go on, with the page made accessible.
bool fault_claim(const siginfo_t *signal, const void *context);
