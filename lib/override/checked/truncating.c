// strlcpy and its kin. libc has had them since glibc 2.38; before that, ours do the work, because a
// program that finds the name will call it.
#include "override/checked/bounds.h"
#include "override/checked/checked.h"
#include "override/checked/overlap.h"

_Noreturn void __chk_fail(void);

static size_t measure(const char *text, size_t limit, size_t unit) {
  size_t length = 0;
  while (length < limit &&
         (unit == 1 ? text[length] : ((const wchar_t *)(const void *)text)[length]))
    length++;
  return length;
}

static size_t copy(char *to, const char *from, size_t limit, size_t unit) {
  size_t length = measure(from, UNBOUNDED, unit);
  if (limit == 0) return length;
  size_t size = min_size(length, limit - 1) * unit;
  copy_bytes(to, from, size);
  fill_bytes((uintptr_t)to + size, 0, unit);
  return length;
}

static size_t append(char *to, const char *from, size_t limit, size_t unit) {
  size_t kept = measure(to, limit, unit);
  return kept + copy(to + kept * unit, from, limit - kept, unit);
}

static void check_copy(const char *function, char *to, const char *from, size_t limit,
                       size_t unit) {
  size_t size = min_size(check_string(function, from, UNBOUNDED, unit) + 1, limit) * unit;
  check_write(function, to, size);
  check_apart(function, to, size, from, size);
}

static void check_append(const char *function, char *to, const char *from, size_t limit,
                         size_t unit) {
  size_t kept = check_string(function, to, limit, unit);
  check_copy(function, to + kept * unit, from, limit - kept, unit);
}

#define TRUNCATING(name, work, unit)                                                               \
  static size_t own_##name(char *to, const char *from, size_t limit) {                             \
    return work(to, from, limit, unit);                                                            \
  }                                                                                                \
  RELABELLED(#name, own_##name, size_t, stand_in_##name,                                           \
             (char *to, const char *from, size_t limit), (to, from, limit), false) {               \
    check_##work(#name, to, from, limit, unit);                                                    \
    return ORIGINAL(stand_in_##name)(to, from, limit);                                             \
  }                                                                                                \
  EXPORT size_t fortified_##name(char *to, const char *from, size_t limit,                         \
                                 size_t known) __asm__("__" #name "_chk");                         \
  size_t fortified_##name(char *to, const char *from, size_t limit, size_t known) {                \
    if (known < limit) __chk_fail();                                                               \
    return ROUTE(stand_in_##name)(to, from, limit);                                                \
  }

TRUNCATING(strlcpy, copy, 1)
TRUNCATING(strlcat, append, 1)
TRUNCATING(wcslcpy, copy, sizeof(wchar_t))
TRUNCATING(wcslcat, append, sizeof(wchar_t))
