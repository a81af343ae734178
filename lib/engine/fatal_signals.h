// Debug mode looks at the heap before a signal ends the process. Our handler takes the place of the
// default action, and goes in front of a handler for SIGABRT. engine/faults.h has SIGSEGV.
#pragma once

#include "base/compiler.h"

#include <signal.h>

void fatal_signals_install(void);

// After the program has read the action of any signal into `old`, which may be NULL, and has
// perhaps `changed` it: makes `old` what the program had set, and puts our handler back.
void fatal_signals_follow(int number, bool changed, struct sigaction *old);

// For a thread that is about to exit: if another is dying of a signal, that comes first.
void fatal_signals_give_way(void);
