// The command line: the values of flags, and the ways to exit with a message.
#pragma once

#include "snapshot/message.h"

#include <stddef.h>
#include <stdint.h>

// For --help and --version, once the text has been printed on standard output.
_Noreturn void flush_and_exit(void);

// Each prints "PROGRAM: message" on standard error.
_Noreturn void die(const struct message *failure);
_Noreturn void die_of_usage(const char *format, ...) __attribute__((format(printf, 1, 2)));
// For what getopt_long returned as '?' or ':'.
_Noreturn void die_of_flag(int result, char *const *arguments);

// A bad value ends the program with a message that names `flag`.
uint64_t parse_count(const char *flag, const char *text);
uint64_t parse_seconds_as_ns(const char *flag, const char *text);
// Digits, perhaps with K, M or G.
uint64_t parse_size(const char *flag, const char *text, uint64_t least, uint64_t most);

// How many words follow "--". Call it before getopt, which leaves them last.
size_t count_words_after_dashes(int count, char *const *arguments);
