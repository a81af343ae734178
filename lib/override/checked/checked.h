// Stands in front of a libc function. The exported name is one jump through `route`, which leads to
// the original unless its arguments are to be checked.
#pragma once

#include "base/compiler.h"

typedef void any_call(void);

struct checked_call {
  any_call *route, *original, *checked;
  const char *name;
  any_call *substitute; // for the original, if the running libc may be too old to have it
};

// Whether calls are checked. If so, the originals at the end of this file can then be used. The
// library must have started.
bool checked_calls_begin(void);

// Finds the original, and sets the route once the options are known. Until then there is no block
// to check against. It neither allocates, nor locks, nor enters the dynamic loader.
COLD any_call *checked_call_connect(struct checked_call *call);

#define ORIGINAL(name) ((__typeof__(&(name)))load_relaxed(&call_of_##name.original))
// Acquire pairs with the release in checked_call_connect.
#define ROUTE(name) ((__typeof__(&(name)))load_acquire(&call_of_##name.route))

// NOLINTBEGIN(bugprone-macro-parentheses): these take types and parameter lists.

// The body that follows does the whole call, unless the cheap test `is_fine` holds. It is a
// function of its own, so that the usual case needs no frame.
#define CHECKED(type, name, parameters, arguments, is_fine)                                        \
  CHECKED_AS(#name, NULL, type, name, parameters, arguments, is_fine)

// libc's headers give some functions another symbol, which depends on their version. Such a one is
// defined under a `name` of ours, with its own `symbol`.
#define RELABELLED(symbol, substitute, type, name, parameters, arguments, is_fine)                 \
  EXPORT type name parameters __asm__(symbol);                                                     \
  CHECKED_AS(symbol, substitute, type, name, parameters, arguments, is_fine)

#define CHECKED_AS(symbol, substitute, type, name, parameters, arguments, is_fine)                 \
  EXPORT type(name) parameters;                                                                    \
  static type first_##name parameters;                                                             \
  static type quick_##name parameters;                                                             \
  static NOINLINE type careful_##name parameters;                                                  \
  struct checked_call call_of_##name = {(any_call *)first_##name, NULL, (any_call *)quick_##name,  \
                                        symbol, (any_call *)(substitute)};                         \
  type(name) parameters { return ROUTE(name) arguments; }                                          \
  static __attribute__((cold)) type first_##name parameters {                                      \
    return ((__typeof__(&(name)))checked_call_connect(&call_of_##name))arguments;                  \
  }                                                                                                \
  static type quick_##name parameters {                                                            \
    return likely(is_fine) ? ORIGINAL(name) arguments : careful_##name arguments;                  \
  }                                                                                                \
  static type careful_##name parameters

// For a call that can be judged beforehand.
#define PRECHECKED(type, name, parameters, arguments, is_fine, check)                              \
  CHECKED(type, name, parameters, arguments, is_fine) {                                            \
    check;                                                                                         \
    return ORIGINAL(name) arguments;                                                               \
  }

// The same, and also its _FORTIFY_SOURCE form, which goes on to make its own check.
#define FORTIFIED(type, name, parameters, arguments, is_fine, check)                               \
  PRECHECKED(type, name, parameters, arguments, is_fine, check)                                    \
  PRECHECKED(type, __##name##_chk, (UNWRAP parameters, size_t known), (UNWRAP arguments, known),   \
             is_fine, check)
#define UNWRAP(...) __VA_ARGS__

// NOLINTEND(bugprone-macro-parentheses)

// The originals that the checks of other calls may use.
extern HIDDEN struct checked_call call_of_memchr, call_of_strnlen, call_of_wcsnlen, call_of_strncmp,
    call_of_strncasecmp, call_of_vsnprintf, call_of_memmem, call_of_wcsncmp;
