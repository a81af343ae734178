// The checked calls that are given a size.
#include "base/os/os.h"
#include "override/checked/bounds.h"
#include "override/checked/checked.h"
#include "override/checked/overlap.h"

#include <string.h>
#include <wchar.h>

static void check_copy(const char *function, void *to, const void *from, size_t size) {
  check_read(function, from, size);
  check_write(function, to, size);
}

// Compilers copy a structure onto itself with these.
static void check_plain_copy(const char *function, void *to, const void *from, size_t size) {
  check_copy(function, to, from, size);
  if (to != from) check_apart(function, to, size, from, size);
}

ALWAYS_INLINE bool both_fit(const void *to, const void *from, size_t size) {
  return fits(to, size) && fits(from, size);
}

ALWAYS_INLINE bool both_fit_apart(const void *to, const void *from, size_t size) {
  return are_apart(to, size, from, size) && both_fit(to, from, size);
}

// NOLINTBEGIN(bugprone-macro-parentheses): `element` is a type.
#define COPY(name, element, unit, is_fine, check)                                                  \
  FORTIFIED(element *, name, (element * to, const element *from, size_t count), (to, from, count), \
            is_fine(to, from, bytes_in(count, unit)),                                              \
            check(#name, to, from, bytes_in(count, unit)))
// NOLINTEND(bugprone-macro-parentheses)

// Old binaries expect memcpy to allow overlap. On x86-64, the only machine where they do, it does.
COPY(memcpy, void, 1, both_fit_apart, check_plain_copy)
COPY(mempcpy, void, 1, both_fit_apart, check_plain_copy)
COPY(memmove, void, 1, both_fit, check_copy)
COPY(wmemcpy, wchar_t, sizeof(wchar_t), both_fit_apart, check_plain_copy)
COPY(wmempcpy, wchar_t, sizeof(wchar_t), both_fit_apart, check_plain_copy)
COPY(wmemmove, wchar_t, sizeof(wchar_t), both_fit, check_copy)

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

CHECKED(void *, memccpy, (void *to, const void *from, int byte, size_t size),
        (to, from, byte, size), both_fit_apart(to, from, size)) {
  const char *last = ORIGINAL(memchr)(from, byte, min_size(size, room_at(from)));
  check_plain_copy("memccpy", to, from, last ? (size_t)(last - (const char *)from) + 1 : size);
  return ORIGINAL(memccpy)(to, from, byte, size);
}

// libc may compare a few bytes with a masked load of a whole vector. That takes a hundred times as
// long if the rest of the vector lies in a guard, as it does for the end of every guarded block.
enum { VECTOR_BYTES = 32 };

ALWAYS_INLINE bool is_near_page_end(const void *pointer) {
  return (uintptr_t)pointer % SMALLEST_OS_PAGE > SMALLEST_OS_PAGE - VECTOR_BYTES;
}

ALWAYS_INLINE bool would_stall(const void *a, const void *b, size_t size) {
  return size <= VECTOR_BYTES && (is_near_page_end(a) || is_near_page_end(b));
}

static int compare_few(const uint8_t *a, const uint8_t *b, size_t size) {
  size_t at = 0;
  while (at + sizeof(uint64_t) <= size &&
         load_word((uintptr_t)a + at) == load_word((uintptr_t)b + at))
    at += sizeof(uint64_t);
  while (at < size && a[at] == b[at]) at++;
  return at < size ? a[at] - b[at] : 0;
}

// NOLINTBEGIN(bugprone-macro-parentheses): `element` is a type.
#define COMPARE(name, shown, element, unit)                                                        \
  CHECKED(int, name, (const element *a, const element *b, size_t count), (a, b, count),            \
          !((unit) == 1 && would_stall(a, b, count)) && both_fit(a, b, bytes_in(count, unit))) {   \
    if ((unit) == 1 && would_stall(a, b, count) && both_fit(a, b, count))                          \
      return compare_few((const void *)a, (const void *)b, count);                                 \
    const void *shorter = room_at(a) <= room_at(b) ? a : b;                                        \
    int order = ORIGINAL(name)(a, b, min_size(count, room_at(shorter) / (unit)));                  \
    if (order != 0) return order;                                                                  \
    check_read(shown, shorter, bytes_in(count, unit));                                             \
    return ORIGINAL(name)(a, b, count);                                                            \
  }
// NOLINTEND(bugprone-macro-parentheses)

COMPARE(memcmp, "memcmp", void, 1)
COMPARE(bcmp, "memcmp", void, 1) // what clang makes of memcmp(...) == 0
COMPARE(wmemcmp, "wmemcmp", wchar_t, sizeof(wchar_t))
