// Our SIGSEGV handler stays first. The program sees and sets its own, which gets every other fault.
#pragma once

#include "base/lock.h"

#include <signal.h>

// Before the first block, since other libraries' constructors may fault on one. It is called again
// once fork is followed, in case this is a child by then.
void faults_install_handler(void);
void faults_across_fork(enum fork_stage stage);

// False in a child that was made without the fork handlers, as by vfork.
bool process_owns_heap(void);

// Like sigaction for SIGSEGV, in a process that owns the heap.
int faults_set_programs_action(const struct sigaction *action, struct sigaction *old);
