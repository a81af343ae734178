// The ways in which a process ends after a report. They need little stack, and run on the
// thread's own, so that a debugger shows the faulty call right above them.
#pragma once

// Carries out on_error, which is not `continue`.
_Noreturn void outcome_stop(void);
