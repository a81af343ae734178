// The calls by which a program confines itself.
#pragma once

// Makes a call of prctl or seccomp through libc's `syscall`.
long sandbox_call(long (*call)(long number, ...), long number, const long *arguments);
