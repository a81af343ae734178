// A fault while SIGSEGV is blocked ends the process without a report, and threads and handlers
// often block every signal. So when debugging, SIGSEGV is left out of such a mask.
//
// The program still reads back what it set. The kernel's mask itself has to carry that, since
// masks are inherited and restored behind our back: SIGSTKFLT, which Linux never sends, stands in
// for SIGSEGV in any mask that has SIGBUS.
#pragma once

#include <signal.h>

void mask_to_kernel(sigset_t *mask);
void mask_from_kernel(sigset_t *mask);
