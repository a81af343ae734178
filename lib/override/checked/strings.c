// The checked calls that look for the end of a string.
#include "override/checked/bounds.h"
#include "override/checked/checked.h"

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

static void check_copy(const char *function, void *to, const void *from, size_t limit,
                       size_t unit) {
  check_write(function, to, (check_string(function, from, limit, unit) + 1) * unit);
}

static void check_padded_copy(const char *function, void *to, const void *from, size_t limit,
                              size_t unit) {
  check_string(function, from, limit, unit);
  check_write(function, to, bytes_in(limit, unit));
}

static void check_append(const char *function, void *to, const void *from, size_t limit,
                         size_t unit) {
  char *end = (char *)to + check_string(function, to, UNBOUNDED, unit) * unit;
  check_copy(function, end, from, limit, unit);
}

// NOLINTBEGIN(bugprone-macro-parentheses): `element` is a type.
#define WHOLE(name, element, check)                                                                \
  FORTIFIED(element *, name, (element * to, const element *from), (to, from),                      \
            is_outside_heap(to) && is_outside_heap(from),                                          \
            check(#name, to, from, UNBOUNDED, sizeof *to))

#define LIMITED(name, element, check)                                                              \
  FORTIFIED(element *, name, (element * to, const element *from, size_t limit), (to, from, limit), \
            is_outside_heap(to) && is_outside_heap(from),                                          \
            check(#name, to, from, limit, sizeof *to))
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

// A search or a comparison is judged only as far as it has to go for its answer.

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

// To look for the end first would make a loop of searches through one long string quadratic.
CHECKED(char *, strchr, (const char *text, int byte), (text, byte), is_outside_heap(text)) {
  if (likely(fits(text, 1))) {
    char *found = ORIGINAL(strchr)(text, byte);
    if (found)
      check_read("strchr", text, (size_t)(found - text) + 1);
    else
      check_text("strchr", text, UNBOUNDED);
    return found;
  }
  bounds_report("strchr", ACCESS_READ, text, 0);
  return ORIGINAL(strchr)(text, byte);
}

CHECKED(char *, strstr, (const char *text, const char *part), (text, part),
        is_outside_heap(text) && is_outside_heap(part)) {
  size_t length = check_string("strstr", part, UNBOUNDED, 1), room = room_at(text);
  // libc's own reads ahead of the match, so this goes through ever longer beginnings of the text.
  for (size_t window = 256;; window *= 4) {
    size_t limit = min_size(window + length, room), known = ORIGINAL(strnlen)(text, limit);
    char *found = memmem(text, known, part, length);
    if (found || known < limit) return found;
    if (limit == room) break;
  }
  bounds_report("strstr", ACCESS_READ, text, 0);
  return ORIGINAL(strstr)(text, part);
}

PRECHECKED(char *, strrchr, (const char *text, int byte), (text, byte), is_outside_heap(text),
           check_text("strrchr", text, UNBOUNDED))
