// The checked calls that are given a size.
#include "override/checked/bounds.h"
#include "override/checked/checked.h"

#include <string.h>
#include <wchar.h>

static void check_copy(const char *function, void *to, const void *from, size_t size) {
  check_read(function, from, size);
  check_write(function, to, size);
}

// NOLINTBEGIN(bugprone-macro-parentheses): `element` is a type.
#define COPY(name, element, unit)                                                                  \
  FORTIFIED(element *, name, (element * to, const element *from, size_t count), (to, from, count), \
            fits(to, bytes_in(count, unit)) && fits(from, bytes_in(count, unit)),                  \
            check_copy(#name, to, from, bytes_in(count, unit)))
// NOLINTEND(bugprone-macro-parentheses)

// Old binaries expect memcpy to allow overlap. On x86-64, the only machine where they do, it does.
COPY(memcpy, void, 1)
COPY(memmove, void, 1)
COPY(mempcpy, void, 1)
COPY(wmemcpy, wchar_t, sizeof(wchar_t))
COPY(wmemmove, wchar_t, sizeof(wchar_t))
COPY(wmempcpy, wchar_t, sizeof(wchar_t))

PRECHECKED(void, bcopy, (const void *from, void *to, size_t size), (from, to, size), false,
           check_copy("bcopy", to, from, size))

FORTIFIED(void *, memset, (void *to, int byte, size_t size), (to, byte, size), fits(to, size),
          check_write("memset", to, size))

FORTIFIED(wchar_t *, wmemset, (wchar_t * to, wchar_t value, size_t count), (to, value, count),
          false, check_write("wmemset", to, bytes_in(count, sizeof *to)))

PRECHECKED(void, bzero, (void *to, size_t size), (to, size), false, check_write("bzero", to, size))

FORTIFIED(void, explicit_bzero, (void *to, size_t size), (to, size), false,
          check_write("explicit_bzero", to, size))

// A search or a comparison is judged only as far as it has to go for its answer.

CHECKED(void *, memchr, (const void *from, int byte, size_t size), (from, byte, size),
        fits(from, size)) {
  void *found = ORIGINAL(memchr)(from, byte, min_size(size, room_at(from)));
  if (found) return found;
  bounds_report("memchr", ACCESS_READ, from, 0);
  return ORIGINAL(memchr)(from, byte, size);
}

CHECKED(void *, memccpy, (void *to, const void *from, int byte, size_t size),
        (to, from, byte, size), fits(to, size) && fits(from, size)) {
  const char *last = ORIGINAL(memchr)(from, byte, min_size(size, room_at(from)));
  check_copy("memccpy", to, from, last ? (size_t)(last - (const char *)from) + 1 : size);
  return ORIGINAL(memccpy)(to, from, byte, size);
}

#define COMPARE(name)                                                                              \
  CHECKED(int, name, (const void *a, const void *b, size_t size), (a, b, size),                    \
          fits(a, size) && fits(b, size)) {                                                        \
    const void *shorter = room_at(a) <= room_at(b) ? a : b;                                        \
    int order = ORIGINAL(name)(a, b, min_size(size, room_at(shorter)));                            \
    if (order != 0) return order;                                                                  \
    check_read("memcmp", shorter, size);                                                           \
    return ORIGINAL(name)(a, b, size);                                                             \
  }

COMPARE(memcmp)
COMPARE(bcmp) // what clang makes of memcmp(...) == 0
