// The checked calls that look for the end of a string.
#include "override/checked/bounds.h"
#include "override/checked/checked.h"
#include "override/checked/overlap.h"

#include <string.h>
#include <wchar.h>

CHECKED(size_t, strnlen, (const char *text, size_t limit), (text, limit), fits(text, limit)) {
  return check_string("strnlen", text, limit, 1);
}

CHECKED(size_t, strlen, (const char *text), (text), is_outside_heap(text)) {
  size_t room = room_at(text), length = ORIGINAL(strnlen)(text, room);
  return likely(length < room) ? length : check_string("strlen", text, UNBOUNDED, 1);
}

CHECKED(size_t, wcsnlen, (const wchar_t *text, size_t limit), (text, limit),
        is_outside_heap(text)) {
  return check_string("wcsnlen", text, limit, sizeof *text);
}

CHECKED(size_t, wcslen, (const wchar_t *text), (text), is_outside_heap(text)) {
  return check_string("wcslen", text, UNBOUNDED, sizeof *text);
}

PRECHECKED(char *, strdup, (const char *text), (text), is_outside_heap(text),
           check_text("strdup", text, UNBOUNDED))

PRECHECKED(char *, strndup, (const char *text, size_t limit), (text, limit), fits(text, limit),
           check_text("strndup", text, limit))

PRECHECKED(wchar_t *, wcsdup, (const wchar_t *text), (text), is_outside_heap(text),
           check_string("wcsdup", text, UNBOUNDED, sizeof *text))

// `kept` bytes of the destination come before the copy.
static void check_copy_after(size_t kept, const char *function, char *to, const void *from,
                             size_t limit, size_t unit) {
  size_t length = check_string(function, from, limit, unit);
  check_write(function, to + kept, (length + 1) * unit);
  check_apart(function, to, kept + (length + 1) * unit, from, min_size(length + 1, limit) * unit);
}

static void check_copy(const char *function, void *to, const void *from, size_t limit,
                       size_t unit) {
  check_copy_after(0, function, to, from, limit, unit);
}

static void check_padded_copy(const char *function, void *to, const void *from, size_t limit,
                              size_t unit) {
  size_t length = check_string(function, from, limit, unit);
  check_write(function, to, bytes_in(limit, unit));
  check_apart(function, to, bytes_in(limit, unit), from, min_size(length + 1, limit) * unit);
}

static void check_append(const char *function, void *to, const void *from, size_t limit,
                         size_t unit) {
  size_t kept = check_string(function, to, UNBOUNDED, unit) * unit;
  check_copy_after(kept, function, to, from, limit, unit);
}

// NOLINTBEGIN(bugprone-macro-parentheses): `element` is a type.
#define WHOLE(name, element, check)                                                                \
  FORTIFIED(element *, name, (element * to, const element *from), (to, from), false,               \
            check(#name, to, from, UNBOUNDED, sizeof *to))

#define LIMITED(name, element, check)                                                              \
  FORTIFIED(element *, name, (element * to, const element *from, size_t limit), (to, from, limit), \
            false, check(#name, to, from, limit, sizeof *to))
// NOLINTEND(bugprone-macro-parentheses)

WHOLE(strcpy, char, check_copy)
WHOLE(stpcpy, char, check_copy)
WHOLE(strcat, char, check_append)
WHOLE(wcscpy, wchar_t, check_copy)
WHOLE(wcpcpy, wchar_t, check_copy)
WHOLE(wcscat, wchar_t, check_append)
LIMITED(strncpy, char, check_padded_copy)
LIMITED(stpncpy, char, check_padded_copy)
LIMITED(strncat, char, check_append)
LIMITED(wcsncpy, wchar_t, check_padded_copy)
LIMITED(wcpncpy, wchar_t, check_padded_copy)
LIMITED(wcsncat, wchar_t, check_append)

// A comparison is judged only as far as it has to go for its answer.

ALWAYS_INLINE int compare(const char *function, __typeof__(strncmp) *original, const char *a,
                          const char *b, size_t limit) {
  size_t room_a = room_at(a), room_b = room_at(b), room = min_size(room_a, room_b);
  if (limit <= room) return original(a, b, limit);
  int order = original(a, b, room);
  const char *shorter = room_a <= room_b ? a : b;
  if (order != 0 || ORIGINAL(strnlen)(shorter, room) < room) return order;
  bounds_report(function, ACCESS_READ, shorter, 0);
  return original(a, b, limit);
}

#define COMPARE(whole, limited)                                                                    \
  CHECKED(int, limited, (const char *a, const char *b, size_t limit), (a, b, limit),               \
          fits(a, limit) && fits(b, limit)) {                                                      \
    return compare(#limited, ORIGINAL(limited), a, b, limit);                                      \
  }                                                                                                \
  CHECKED(int, whole, (const char *a, const char *b), (a, b),                                      \
          is_outside_heap(a) && is_outside_heap(b)) {                                              \
    return compare(#whole, ORIGINAL(limited), a, b, UNBOUNDED);                                    \
  }

COMPARE(strcmp, strncmp)
COMPARE(strcasecmp, strncasecmp)

static int compare_wide(const char *function, const wchar_t *a, const wchar_t *b, size_t limit) {
  const wchar_t *shorter = room_at(a) <= room_at(b) ? a : b;
  size_t room = room_at(shorter) / sizeof *shorter;
  int order = ORIGINAL(wcsncmp)(a, b, min_size(limit, room));
  if (order != 0 || limit <= room || ORIGINAL(wcsnlen)(shorter, room) < room) return order;
  bounds_report(function, ACCESS_READ, shorter, 0);
  return ORIGINAL(wcsncmp)(a, b, limit);
}

CHECKED(int, wcsncmp, (const wchar_t *a, const wchar_t *b, size_t limit), (a, b, limit),
        is_outside_heap(a) && is_outside_heap(b)) {
  return compare_wide("wcsncmp", a, b, limit);
}

CHECKED(int, wcscmp, (const wchar_t *a, const wchar_t *b), (a, b),
        is_outside_heap(a) && is_outside_heap(b)) {
  return compare_wide("wcscmp", a, b, LONGEST_WIDE_STRING);
}
