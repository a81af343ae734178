// What a call does with the memory behind one of its parameters.
#pragma once

#include "base/compiler.h"

enum { MOST_PARAMETERS = 6 };

enum use {
  USE_NONE,
  // Judged before the call.
  USE_TEXT,    // reads a string
  USE_TEXTS,   // reads a vector of strings, up to its NULL
  USE_READ,    // reads `count` units
  USE_SEND,    // the same, and they leave the process
  USE_WRITE,   // writes `count` units
  USE_BITS,    // reads a set of `count` descriptors
  USE_STREAM,  // a FILE
  USE_FLUSHED, // the same, and what it holds leaves the process
  USE_GATHER,  // sends from `count` iovecs
  USE_SEND_MESSAGES,
  // There is room for `count` units, and only the call's end shows how much of that it needed.
  USE_FILL,       // as many units as its result says
  USE_FILL_TEXT,  // a string, which is wide if that is the unit
  USE_FILL_SIZED, // as many bytes as it leaves in the length that `count` points to
  USE_SCATTER,    // `count` iovecs
  USE_RECEIVE_MESSAGES,
  // It touches `count` bytes at most, or any number without a count. Only EFAULT shows more.
  USE_OPAQUE,
  USE_MAYBE, // the same, unless it is no pointer at all
  // The use depends on the request in parameter `count_in`.
  USE_IOCTL,
  USE_FCNTL,
  USE_PRCTL,
  USE_EPOLL_CTL,
};

// Parameters count from 1 here, and 0 is none.
struct parameter {
  uint8_t use;
  uint8_t count_in;  // without one, the count is 1
  uint8_t flags_in;  // if these hold MSG_TRUNC, the result does not say what was written
  bool count_is_int; // its upper half is then rubbish
  uint8_t unit_in;   // in the place of `unit`
  uint8_t header;    // bytes that come before the units
  uint16_t unit;
};

// A count is given as SIZE(n) or INT(n), for the n-th parameter.
#define SIZE(number) .count_in = (number)
#define INT(number) .count_in = (number), .count_is_int = true
#define UNLESS_TRUNCATED(number) .flags_in = (number)

// clang-format off
#define VALUE {.use = USE_NONE}
#define TEXT {.use = USE_TEXT}
#define TEXTS {.use = USE_TEXTS}
#define STREAM {.use = USE_STREAM}
#define FLUSHED {.use = USE_FLUSHED}
#define IN(type, ...) {.use = USE_READ, .unit = sizeof(type), __VA_ARGS__}
#define OUT(type, ...) {.use = USE_WRITE, .unit = sizeof(type), __VA_ARGS__}
#define SEND(count) {.use = USE_SEND, .unit = 1, count}
#define BITS(count) {.use = USE_BITS, count}
#define GATHER(count) {.use = USE_GATHER, count}
#define SEND_MESSAGES(...) {.use = USE_SEND_MESSAGES, __VA_ARGS__}
#define FILL(type, ...) {.use = USE_FILL, .unit = sizeof(type), __VA_ARGS__}
#define FILL_TEXT(...) {.use = USE_FILL_TEXT, .unit = 1, __VA_ARGS__}
#define FILL_WIDE_TEXT(count) {.use = USE_FILL_TEXT, .unit = sizeof(wchar_t), count}
#define FILL_PATH {.use = USE_FILL_TEXT, .unit = PATH_MAX}
#define FILL_SIZED(length) {.use = USE_FILL_SIZED, .unit = 1, .count_in = (length)}
#define SCATTER(count) {.use = USE_SCATTER, count}
#define RECEIVE_MESSAGES(...) {.use = USE_RECEIVE_MESSAGES, __VA_ARGS__}
#define OPAQUE(...) {.use = USE_OPAQUE, .unit = 1, __VA_ARGS__}
#define ARRAY(count, size) {.use = USE_READ, .count_in = (count), .unit_in = (size)}
#define AFTER_TYPE(kind, count) {.use = (kind), .header = sizeof(long), .unit = 1, count}
#define BY_REQUEST(kind, request) {.use = (kind), .count_in = (request)}
// clang-format on

// One call that is being made.
struct call {
  const char *function;
  const struct parameter *parameters; // MOST_PARAMETERS of them
  const long *given;                  // by the program
  long passed[MOST_PARAMETERS];       // on, with landings in the place of some blocks
  struct landing *landings;
  uint32_t first_length; // of a USE_FILL_SIZED, before the call changes it
  bool reported;
};

static inline void *pointer_in(const struct call *call, size_t index) {
  return (void *)call->given[index];
}

// 0 for a negative one, which the kernel refuses.
static inline size_t count_for(const struct call *call, const struct parameter *parameter) {
  if (!parameter->count_in) return 1;
  long word = call->given[parameter->count_in - 1];
  if (parameter->count_is_int) word = (int)word;
  return parameter->count_is_int && word < 0 ? 0 : (size_t)word;
}
