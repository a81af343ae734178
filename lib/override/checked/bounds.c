#include "override/checked/bounds.h"

#include "base/os/os.h"
#include "core/page/blame.h"
#include "override/checked/checked.h"

#include <string.h>
#include <wchar.h>

void bounds_report(const char *function, enum access access, const void *pointer, size_t size) {
  uintptr_t address = (uintptr_t)pointer;
  struct block block;
  if (is_inside(IN_PRIVATE_CALL) || !block_near(address, &block)) return;
  block = block_meant_by(block, address, size);
  if (tag_of(block.state) == SLOT_BUSY) return;
  struct error error = error_of_access(&block, address);
  error.access = access;
  error.moment = FOUND_AT_CALL;
  error.function = function;
  error.length = size;
  if (error.kind == ERROR_UNDERFLOW) error.length = min_size(size, block.start - address);
  if (error.kind == ERROR_OVERFLOW) {
    error.address = max_size(address, block.start + block.size);
    error.length = size - min_size(size, error.address - address);
  }
  report_error(&error);
}

bool is_in_freed_block(const void *pointer) {
  uintptr_t address = (uintptr_t)pointer;
  struct block block;
  return !fits(pointer, 1) && block_near(address, &block) && tag_of(block.state) != SLOT_UNUSED &&
         tag_of(block.state) < SLOT_LIVE && address - block.start < block.size;
}

bool can_peek(const void *pointer, size_t size) {
  uintptr_t start = (uintptr_t)pointer, last = start + size - 1;
  if (size == 0 || last < start || last >> 48) return size == 0;
  const struct page *page = page_map_find(start);
  if (page && !load_relaxed(&page->host_protected) && fits(pointer, size)) return true;
  uintptr_t own_frame = align_down((uintptr_t)__builtin_frame_address(0), os_page_size);
  for (uintptr_t at = start; at <= last; at = align_down(at, os_page_size) + os_page_size)
    if (at - own_frame >= os_page_size && !os_can_read(at)) return false;
  return true;
}

void bounds_reopen(const void *pointer, size_t size) {
  uintptr_t at = (uintptr_t)pointer;
  struct block block;
  if (!block_near(at, &block) || load_relaxed(&block.page->host_protected)) return;
  uintptr_t end = min_size(at + min_size(size, PTRDIFF_MAX), block.room_end + os_page_size);
  uint32_t outer = context_enter(IN_REOPENING);
  for (; at < end && page_map_find(at) == block.page; at = align_up(at + 1, os_page_size))
    (void)*(const volatile char *)at;
  context_leave(outer);
}

void check_stream(const char *function, const FILE *stream, enum access access) {
  if (!stream || is_plain_stream(stream)) return;
  if (!fits(stream, 1)) {
    bounds_report(function, ACCESS_READ, stream, 0);
    return;
  }
  const char *buffer = load_relaxed(&stream->_IO_buf_base);
  bool has_output = load_relaxed(&stream->_IO_write_ptr) > load_relaxed(&stream->_IO_write_base);
  // Another thread may just have given the stream a new buffer.
  if ((access != ACCESS_NONE || has_output) && is_in_freed_block(buffer) &&
      buffer == load_acquire(&stream->_IO_buf_base)) {
    bounds_report(function, access == ACCESS_NONE ? ACCESS_READ : access, buffer, 0);
    bounds_reopen(buffer, UNBOUNDED);
  }
}

static size_t length_of(const void *string, size_t limit, size_t unit) {
  limit = min_size(limit, LONGEST_WIDE_STRING);
  return unit == 1 ? ORIGINAL(strnlen)(string, limit) : ORIGINAL(wcsnlen)(string, limit);
}

size_t check_string(const char *function, const void *string, size_t limit, size_t unit) {
  size_t room = unit == 1 ? room_at(string) : room_at(string) / sizeof(wchar_t);
  size_t length = length_of(string, min_size(limit, room), unit);
  if (likely(length < room || limit <= room)) return length;
  bounds_report(function, ACCESS_READ, string, 0);
  return length_of(string, limit, unit);
}
