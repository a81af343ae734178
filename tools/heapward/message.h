// The launcher's complaints, and its exit statuses.
#pragma once

// The last two are the shell's.
enum { EXIT_USAGE = 2, EXIT_CANNOT_RUN = 126, EXIT_NOT_FOUND = 127 };

// Prints "heapward: MESSAGE" on standard error, with control characters escaped.
void complain(const char *format, ...) __attribute__((format(printf, 1, 2)));
// The result is the caller's to free.
char *formatted(const char *format, ...) __attribute__((format(printf, 1, 2)));
