// The checked searches. Each is judged only as far as it has to go for its answer: to look for the
// end first would make a loop of searches through one long string quadratic.
#include "override/checked/bounds.h"
#include "override/checked/checked.h"

#include <string.h>
#include <wchar.h>

// After a search of a string that stopped at `found`, or else at its end.
static void check_search(const char *function, const void *text, const void *found, size_t unit) {
  if (found)
    check_reach(function, text, (size_t)((const char *)found - (const char *)text) + unit);
  else if (!is_outside_heap(text))
    check_string(function, text, UNBOUNDED, unit);
}

// NOLINTBEGIN(bugprone-macro-parentheses): these take types.
#define FIND(name, element, wanted_type)                                                           \
  CHECKED(element *, name, (const element *text, wanted_type wanted), (text, wanted),              \
          is_outside_heap(text)) {                                                                 \
    if (!check_reach(#name, text, sizeof *text)) return ORIGINAL(name)(text, wanted);              \
    element *found = ORIGINAL(name)(text, wanted);                                                 \
    check_search(#name, text, found, sizeof *text);                                                \
    return found;                                                                                  \
  }

#define FIND_ANY(type, name, stop)                                                                 \
  CHECKED(type, name, (const char *text, const char *set), (text, set),                            \
          is_outside_heap(text) && is_outside_heap(set)) {                                         \
    check_text(#name, set, UNBOUNDED);                                                             \
    if (!check_reach(#name, text, 1)) return ORIGINAL(name)(text, set);                            \
    type result = ORIGINAL(name)(text, set);                                                       \
    check_search(#name, text, stop, 1);                                                            \
    return result;                                                                                 \
  }

// `text` is where the call starts to read, if that is known.
#define SPLIT(name, parameters, arguments, text)                                                   \
  CHECKED(char *, name, parameters, arguments, false) {                                            \
    check_text(#name, set, UNBOUNDED);                                                             \
    if (!check_reach(#name, text, 1)) return ORIGINAL(name) arguments;                             \
    char *token = ORIGINAL(name) arguments;                                                        \
    check_text(#name, token, UNBOUNDED);                                                           \
    return token;                                                                                  \
  }
// NOLINTEND(bugprone-macro-parentheses)

FIND(strchr, char, int)
FIND(strchrnul, char, int)
FIND(wcschr, wchar_t, wchar_t)

FIND_ANY(size_t, strspn, text + result)
FIND_ANY(size_t, strcspn, text + result)
FIND_ANY(char *, strpbrk, result)
FIND_ANY(char *, strcasestr, result)

SPLIT(strtok, (char *text, const char *set), (text, set), text)
SPLIT(strtok_r, (char *text, const char *set, char **rest), (text, set, rest), text ? text : *rest)
SPLIT(strsep, (char **rest, const char *set), (rest, set), *rest)

CHECKED(char *, strstr, (const char *text, const char *part), (text, part),
        is_outside_heap(text) && is_outside_heap(part)) {
  size_t length = check_string("strstr", part, UNBOUNDED, 1), room = room_at(text);
  // libc's own reads ahead of the match, so this goes through ever longer beginnings of the text.
  for (size_t window = 256;; window *= 4) {
    size_t limit = min_size(window + length, room), known = ORIGINAL(strnlen)(text, limit);
    char *found = ORIGINAL(memmem)(text, known, part, length);
    if (found || known < limit) return found;
    if (limit == room) break;
  }
  bounds_report("strstr", ACCESS_READ, text, 0);
  return ORIGINAL(strstr)(text, part);
}

PRECHECKED(char *, strrchr, (const char *text, int byte), (text, byte), is_outside_heap(text),
           check_text("strrchr", text, UNBOUNDED))

PRECHECKED(wchar_t *, wcsrchr, (const wchar_t *text, wchar_t wanted), (text, wanted),
           is_outside_heap(text), check_string("wcsrchr", text, UNBOUNDED, sizeof *text))

CHECKED(void *, memchr, (const void *from, int byte, size_t size), (from, byte, size),
        fits(from, size)) {
  void *found = ORIGINAL(memchr)(from, byte, min_size(size, room_at(from)));
  if (found) return found;
  bounds_report("memchr", ACCESS_READ, from, 0);
  return ORIGINAL(memchr)(from, byte, size);
}

CHECKED(wchar_t *, wmemchr, (const wchar_t *from, wchar_t wanted, size_t count),
        (from, wanted, count), fits(from, bytes_in(count, sizeof *from))) {
  wchar_t *found = ORIGINAL(wmemchr)(from, wanted, min_size(count, room_at(from) / sizeof *from));
  if (found) return found;
  bounds_report("wmemchr", ACCESS_READ, from, 0);
  return ORIGINAL(wmemchr)(from, wanted, count);
}

CHECKED(void *, rawmemchr, (const void *from, int byte), (from, byte), is_outside_heap(from)) {
  void *found = ORIGINAL(memchr)(from, byte, room_at(from));
  if (found) return found;
  bounds_report("rawmemchr", ACCESS_READ, from, 0);
  return ORIGINAL(rawmemchr)(from, byte);
}

PRECHECKED(void *, memrchr, (const void *from, int byte, size_t size), (from, byte, size),
           fits(from, size), check_read("memrchr", from, size))

CHECKED(void *, memmem, (const void *from, size_t size, const void *part, size_t part_size),
        (from, size, part, part_size),
        (fits(from, size) && fits(part, part_size)) || size < part_size) {
  check_read("memmem", part, part_size);
  void *found = ORIGINAL(memmem)(from, min_size(size, room_at(from)), part, part_size);
  if (found || fits(from, size)) return found;
  bounds_report("memmem", ACCESS_READ, from, 0);
  return ORIGINAL(memmem)(from, size, part, part_size);
}
