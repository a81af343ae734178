// One printable line for the user.
#pragma once

#include <stdbool.h>

struct message {
  char text[1024];
};

// Escapes what it formats.
void message_set(struct message *message, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

// The same for an error, whose text gives the cause and the next step. Returns false, so that a
// caller can `return fail(...)`.
#define fail(failure, ...)                                                                         \
  ({                                                                                               \
    message_set(failure, __VA_ARGS__);                                                             \
    false;                                                                                         \
  })
