#include "override/checked/table/pieces.h"

#include "base/os/os.h"
#include "debug/hunt/unwritten.h"
#include "override/checked/bounds.h"
#include "override/checked/checked.h"
#include "override/checked/landing.h"

#include <string.h>

static void report(struct call *call, enum access access, const void *pointer, size_t size) {
  call->reported = true;
  bounds_report(call->function, access, pointer, size);
  bounds_reopen(pointer, size ? size : UNBOUNDED);
}

bool judge_bytes(struct call *call, enum access access, const void *pointer, size_t size) {
  if (likely(fits(pointer, size))) return pointer != NULL;
  report(call, access, pointer, size);
  return false;
}

void judge_sent(struct call *call, const void *pointer, size_t size) {
  open_for_kernel(pointer);
  if (!judge_bytes(call, ACCESS_READ, pointer, size)) return;
  if (unlikely(options.check_output) && can_peek(pointer, size))
    unwritten_check(call->function, pointer, size);
}

void judge_text(struct call *call, const char *text) {
  size_t room = room_at(text);
  if (room == UNBOUNDED || !can_peek(text, room)) return;
  if (ORIGINAL(strnlen)(text, room) == room) report(call, ACCESS_READ, text, 0);
}

void judge_texts(struct call *call, const char *const *texts) {
  for (const char *const *at = texts; judge_bytes(call, ACCESS_READ, at, sizeof *at); at++) {
    bool new_page = at == texts || (uintptr_t)(at + 1) % os_page_size <= sizeof *at;
    if ((new_page && !can_peek(at, sizeof *at)) || !*at) return;
    open_for_kernel(*at);
    judge_text(call, *at);
  }
}

bool judge_freed(struct call *call, enum access access, const void *pointer) {
  if (likely(!is_in_freed_block(pointer))) return false;
  report(call, access, pointer, 0);
  return true;
}

void *room_for_input(struct call *call, void *buffer, size_t limit, bool keeps_contents) {
  size_t room = room_at(buffer);
  if (likely(limit <= room) || judge_freed(call, ACCESS_WRITE, buffer) || !can_peek(buffer, room))
    return buffer;
  return landing_open(&call->landings, buffer, keeps_contents ? room : 0, limit);
}

void take_input(struct call *call, void *buffer, const void *at, size_t size) {
  // Even without a landing: another thread may have freed the block while this one waited.
  if (at != buffer || !call->reported) landing_deliver(call->function, buffer, at, size);
}
