#include "override/checked/sent.h"

#include "debug/hunt/unwritten.h"
#include "override/checked/bounds.h"

// As opposed to a stream in memory.
static bool is_checked_file(const FILE *stream) {
  enum { HAS_DESCRIPTOR = 0x2000 };
  return options.check_output && stream && fits(stream, 1) &&
         load_relaxed(&stream->_flags) & HAS_DESCRIPTOR && stream->_fileno >= 0;
}

void check_sent(const char *function, const void *data, size_t size, const FILE *stream) {
  if (is_checked_file(stream) && fits(data, size) && can_peek(data, size))
    unwritten_check(function, data, size);
}

void check_sent_text(const char *function, const char *text, size_t limit, const FILE *stream) {
  if (text && is_checked_file(stream))
    check_sent(function, text, check_string(function, text, limit, 1), stream);
  else
    check_text(function, text, limit);
}

// After a finding, the buffer may hold those same bytes, and they are not another bug.
void check_pending(const char *function, const FILE *stream) {
  if (!is_checked_file(stream) || unwritten_has_found()) return;
  // Another thread may be writing, so the two need not belong together.
  const char *start = load_relaxed(&stream->_IO_write_base);
  const char *end = load_relaxed(&stream->_IO_write_ptr);
  if (start < end && start >= load_relaxed(&stream->_IO_buf_base) &&
      end <= load_relaxed(&stream->_IO_buf_end))
    check_sent(function, start, (size_t)(end - start), stream);
}
