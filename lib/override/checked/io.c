// The checked calls that move data in and out of the process.
#include "base/os/os.h"
#include "core/page/request.h"
#include "override/checked/bounds.h"
#include "override/checked/checked.h"

#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#undef fread_unlocked
#undef fwrite_unlocked

// Input under a limit that is too generous lands in scratch memory, since only its arrival tells
// whether it fits. Without memory for that it goes straight to the block, and is judged afterwards.
struct landing {
  void *at;
  size_t mapped;
};

static struct landing landing_for(void *buffer, size_t limit) {
  size_t size = limit <= LARGEST_REQUEST ? align_up(limit + 2, os_page_size) : 0;
  void *scratch = size ? (void *)os_map(size, 0) : NULL;
  return scratch ? (struct landing){scratch, size} : (struct landing){buffer, 0};
}

static void deliver(const char *function, struct landing landing, void *buffer, size_t size) {
  check_write(function, buffer, size);
  if (!landing.mapped) return;
  copy_bytes(buffer, landing.at, size);
  os_unmap((uintptr_t)landing.at, landing.mapped);
}

// NOLINTBEGIN(bugprone-macro-parentheses): these take parameter lists.
#define RECEIVE(name, shown, parameters, arguments, is_exempt)                                     \
  CHECKED(ssize_t, name, (int file, void *buffer, size_t limit UNWRAP parameters),                 \
          (file, buffer, limit UNWRAP arguments), fits(buffer, limit) || (is_exempt)) {            \
    struct landing landing = landing_for(buffer, limit);                                           \
    ssize_t result = ORIGINAL(name)(file, landing.at, limit UNWRAP arguments);                     \
    deliver(shown, landing, buffer, result > 0 ? min_size((size_t)result, limit) : 0);             \
    return result;                                                                                 \
  }

// With MSG_TRUNC, the result does not say what was written.
#define IS_UNCOUNTED (flags & MSG_TRUNC)

RECEIVE(read, "read", (), (), false)
RECEIVE(__read_chk, "read", (, size_t known), (, known), false)
RECEIVE(pread, "pread", (, off_t offset), (, offset), false)
RECEIVE(pread64, "pread", (, off_t offset), (, offset), false)
RECEIVE(__pread_chk, "pread", (, off_t offset, size_t known), (, offset, known), false)
RECEIVE(__pread64_chk, "pread", (, off_t offset, size_t known), (, offset, known), false)
RECEIVE(recv, "recv", (, int flags), (, flags), IS_UNCOUNTED)
RECEIVE(__recv_chk, "recv", (, size_t known, int flags), (, known, flags), IS_UNCOUNTED)
RECEIVE(recvfrom, "recvfrom", (, int flags, __SOCKADDR_ARG peer, socklen_t *peer_size),
        (, flags, peer, peer_size), IS_UNCOUNTED)
RECEIVE(__recvfrom_chk, "recvfrom",
        (, size_t known, int flags, __SOCKADDR_ARG peer, socklen_t *peer_size),
        (, known, flags, peer, peer_size), IS_UNCOUNTED)

// It counts in bytes, because part of a last element is written too.
#define READ_STREAM(name, parameter, argument)                                                     \
  CHECKED(size_t, name, (void *buffer UNWRAP parameter, size_t unit, size_t count, FILE *stream),  \
          (buffer UNWRAP argument, unit, count, stream),                                           \
          fits(buffer, unit *count) || bytes_in(count, unit) == SIZE_MAX) {                        \
    struct landing landing = landing_for(buffer, unit * count);                                    \
    size_t size = ORIGINAL(name)(landing.at UNWRAP argument, 1, unit * count, stream);             \
    deliver("fread", landing, buffer, size);                                                       \
    return size / unit;                                                                            \
  }

READ_STREAM(fread, (), ())
READ_STREAM(fread_unlocked, (), ())
READ_STREAM(__fread_chk, (, size_t known), (, known))
READ_STREAM(__fread_unlocked_chk, (, size_t known), (, known))

// A line may hold NULs. In memory full of newlines, the first is either the line's own, with the
// terminator after it, or comes straight after the terminator.
static struct landing landing_for_line(char *buffer, int limit) {
  struct landing landing = landing_for(buffer, (size_t)limit);
  if (landing.mapped)
    fill_bytes((uintptr_t)landing.at, '\n', min_size(room_at(buffer), (size_t)limit) + 2);
  return landing;
}

static size_t size_of_line(struct landing landing, size_t room) {
  const char *line = landing.at;
  if (!landing.mapped) return ORIGINAL(strnlen)(line, UNBOUNDED) + 1;
  const char *newline = ORIGINAL(memchr)(line, '\n', room + 1);
  if (newline) return (size_t)(newline - line) + (newline[1] == '\0' ? 2 : 0);
  return room + ORIGINAL(strnlen)(line + room, landing.mapped - room) + 1;
}

#define READ_LINE(name, parameter, argument)                                                       \
  CHECKED(char *, name, (char *buffer UNWRAP parameter, int limit, FILE *stream),                  \
          (buffer UNWRAP argument, limit, stream), limit <= 0 || fits(buffer, (size_t)limit)) {    \
    size_t room = min_size(room_at(buffer), (size_t)limit);                                        \
    struct landing landing = landing_for_line(buffer, limit);                                      \
    bool got = ORIGINAL(name)(landing.at UNWRAP argument, limit, stream) != NULL;                  \
    deliver("fgets", landing, buffer, got ? size_of_line(landing, room) : 0);                      \
    return got ? buffer : NULL;                                                                    \
  }

READ_LINE(fgets, (), ())
READ_LINE(fgets_unlocked, (), ())
READ_LINE(__fgets_chk, (, size_t known), (, known))
READ_LINE(__fgets_unlocked_chk, (, size_t known), (, known))

#define SEND(name, shown, parameters, arguments)                                                   \
  PRECHECKED(ssize_t, name, (int file, const void *data, size_t size UNWRAP parameters),           \
             (file, data, size UNWRAP arguments), fits(data, size), check_read(shown, data, size))
// NOLINTEND(bugprone-macro-parentheses)

SEND(write, "write", (), ())
SEND(pwrite, "pwrite", (, off_t offset), (, offset))
SEND(pwrite64, "pwrite", (, off_t offset), (, offset))
SEND(send, "send", (, int flags), (, flags))
SEND(sendto, "sendto", (, int flags, __CONST_SOCKADDR_ARG peer, socklen_t peer_size),
     (, flags, peer, peer_size))

#define WRITE_STREAM(name)                                                                         \
  PRECHECKED(size_t, name, (const void *data, size_t unit, size_t count, FILE *stream),            \
             (data, unit, count, stream), fits(data, unit *count),                                 \
             check_read("fwrite", data, unit *count))

#define WRITE_TEXT(name)                                                                           \
  PRECHECKED(int, name, (const char *text, FILE *stream), (text, stream), is_outside_heap(text),   \
             check_text("fputs", text, UNBOUNDED))

WRITE_STREAM(fwrite)
WRITE_STREAM(fwrite_unlocked)
WRITE_TEXT(fputs)
WRITE_TEXT(fputs_unlocked)

PRECHECKED(int, puts, (const char *text), (text), is_outside_heap(text),
           check_text("puts", text, UNBOUNDED))
