// Our SIGSEGV handler stays first. The program sees and sets its own, which gets every other fault.
#pragma once

#include "base/lock.h"

void signals_install_handler(void);
void signals_across_fork(enum fork_stage stage);

// False in a child that was made without the fork handlers, as by vfork.
bool process_owns_heap(void);
