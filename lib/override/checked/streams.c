// The checked calls that move data through a stream.
#include "override/checked/bounds.h"
#include "override/checked/checked.h"
#include "override/checked/landing.h"
#include "override/checked/sent.h"

#include <limits.h>
#include <stdio.h>
#include <string.h>

#undef fread_unlocked
#undef fwrite_unlocked

// NOLINTBEGIN(bugprone-macro-parentheses): these take parameter lists.

// It counts in bytes, because part of a last element is written too.
#define READ_STREAM(name, parameter, argument)                                                     \
  CHECKED(size_t, name, (void *buffer UNWRAP parameter, size_t unit, size_t count, FILE *stream),  \
          (buffer UNWRAP argument, unit, count, stream),                                           \
          fits(buffer, unit *count) && is_plain_stream(stream) && !watching()) {                   \
    size_t limit = bytes_in(count, unit);                                                          \
    if (limit > 0) check_stream("fread", stream, ACCESS_WRITE);                                    \
    if (fits(buffer, limit) || limit == SIZE_MAX) {                                                \
      open_for_kernel(buffer);                                                                     \
      size_t done = ORIGINAL(name)(buffer UNWRAP argument, unit, count, stream);                   \
      close_after_kernel();                                                                        \
      return done;                                                                                 \
    }                                                                                              \
    struct landing *landings = NULL;                                                               \
    void *at = landing_open(&landings, buffer, 0, limit);                                          \
    size_t size = ORIGINAL(name)(at UNWRAP argument, 1, limit, stream);                            \
    landing_deliver("fread", buffer, at, size);                                                    \
    landings_close(landings);                                                                      \
    return size / unit;                                                                            \
  }

READ_STREAM(fread, (), ())
READ_STREAM(fread_unlocked, (), ())
READ_STREAM(__fread_chk, (, size_t known), (, known))
READ_STREAM(__fread_unlocked_chk, (, size_t known), (, known))

// A line may hold NULs. In memory full of newlines, the first is either the line's own, with the
// terminator after it, or comes straight after the terminator.
static char *landing_for_line(struct landing **landings, char *buffer, size_t room, size_t limit) {
  char *at = landing_open(landings, buffer, 0, limit + 2);
  if (at != buffer) fill_bytes((uintptr_t)at, '\n', room + 2);
  return at;
}

static size_t size_of_line(const char *line, const char *buffer, size_t room) {
  if (line == buffer) return ORIGINAL(strnlen)(line, UNBOUNDED) + 1;
  const char *newline = ORIGINAL(memchr)(line, '\n', room + 1);
  if (newline) return (size_t)(newline - line) + (newline[1] == '\0' ? 2 : 0);
  return room + ORIGINAL(strnlen)(line + room, INT_MAX) + 1;
}

#define READ_LINE(name, parameter, argument)                                                       \
  CHECKED(char *, name, (char *buffer UNWRAP parameter, int limit, FILE *stream),                  \
          (buffer UNWRAP argument, limit, stream),                                                 \
          limit <= 0 || (fits(buffer, (size_t)limit) && is_plain_stream(stream))) {                \
    check_stream("fgets", stream, ACCESS_WRITE);                                                   \
    size_t room = room_at(buffer);                                                                 \
    if (room >= (size_t)limit) return ORIGINAL(name)(buffer UNWRAP argument, limit, stream);       \
    struct landing *landings = NULL;                                                               \
    char *at = landing_for_line(&landings, buffer, room, (size_t)limit);                           \
    bool got = ORIGINAL(name)(at UNWRAP argument, limit, stream) != NULL;                          \
    landing_deliver("fgets", buffer, at, got ? size_of_line(at, buffer, room) : 0);                \
    landings_close(landings);                                                                      \
    return got ? buffer : NULL;                                                                    \
  }
// NOLINTEND(bugprone-macro-parentheses)

READ_LINE(fgets, (), ())
READ_LINE(fgets_unlocked, (), ())
READ_LINE(__fgets_chk, (, size_t known), (, known))
READ_LINE(__fgets_unlocked_chk, (, size_t known), (, known))

// A large piece goes to the kernel as it is.
static void check_output(const void *data, size_t size, const FILE *stream) {
  if (size == 0) return;
  check_stream("fwrite", stream, ACCESS_WRITE);
  open_for_kernel(data);
  if (!fits(data, size)) {
    bounds_report("fwrite", ACCESS_READ, data, size);
    bounds_reopen(data, size);
  } else {
    check_sent("fwrite", data, size, stream);
  }
}

#define WRITE_STREAM(name)                                                                         \
  CHECKED(size_t, name, (const void *data, size_t unit, size_t count, FILE *stream),               \
          (data, unit, count, stream),                                                             \
          fits(data, unit *count) && is_plain_stream(stream) && !options.check_output &&           \
              !watching()) {                                                                       \
    check_output(data, unit *count, stream);                                                       \
    size_t done = ORIGINAL(name)(data, unit, count, stream);                                       \
    close_after_kernel();                                                                          \
    return done;                                                                                   \
  }

#define WRITE_TEXT(name)                                                                           \
  PRECHECKED(int, name, (const char *text, FILE *stream), (text, stream),                          \
             is_outside_heap(text) && is_plain_stream(stream) && !options.check_output,            \
             (check_stream("fputs", stream, ACCESS_WRITE),                                         \
              check_sent_text("fputs", text, UNBOUNDED, stream)))

WRITE_STREAM(fwrite)
WRITE_STREAM(fwrite_unlocked)
WRITE_TEXT(fputs)
WRITE_TEXT(fputs_unlocked)

PRECHECKED(int, puts, (const char *text), (text), is_outside_heap(text) && !options.check_output,
           check_sent_text("puts", text, UNBOUNDED, stdout))
