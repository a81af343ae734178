#include "override/checked/table/judge.h"

#include "base/os/os.h"
#include "override/checked/bounds.h"
#include "override/checked/checked.h"
#include "override/checked/landing.h"
#include "override/checked/sent.h"
#include "override/checked/table/pieces.h"
#include "override/checked/table/requests.h"
#include "override/checked/table/vectors.h"

#include <errno.h>
#include <string.h>
#include <sys/select.h>
#include <wchar.h>

enum { MOST_BYTES_SEARCHED = 256 };

static size_t bytes_for(const struct call *call, const struct parameter *parameter, size_t count) {
  size_t unit = parameter->unit_in ? (size_t)call->given[parameter->unit_in - 1] : parameter->unit;
  return min_size(bytes_in(count, unit), SIZE_MAX - parameter->header) + parameter->header;
}

static size_t size_for(const struct call *call, const struct parameter *parameter) {
  return bytes_for(call, parameter, count_for(call, parameter));
}

// The kernel looks at no more descriptors than the process has room for, so a count may be far
// larger than any set.
static size_t size_of_bits(size_t count) {
  return min_size(divide_up(count, NFDBITS) * sizeof(fd_mask), sizeof(fd_set));
}

static size_t message_count(const struct call *call, const struct parameter *parameter) {
  return parameter->count_in ? count_for(call, parameter) : ONE_MESSAGE;
}

static bool is_counted(const struct call *call, const struct parameter *parameter) {
  return !parameter->flags_in || !(call->given[parameter->flags_in - 1] & MSG_TRUNC);
}

static const socklen_t *length_for(const struct call *call, const struct parameter *parameter) {
  return pointer_in(call, parameter->count_in - 1);
}

static void *prepare_sized(struct call *call, const struct parameter *parameter, void *buffer) {
  const socklen_t *length = length_for(call, parameter);
  open_for_kernel(length);
  if (!buffer || !judge_bytes(call, ACCESS_READ, length, sizeof *length) ||
      is_outside_heap(buffer) || !can_peek(length, sizeof *length) || (int)*length < 0)
    return buffer;
  call->first_length = *length;
  return room_for_input(call, buffer, *length, true);
}

// Returns the pointer to pass on.
static const void *prepare(struct call *call, const struct parameter *parameter, void *pointer) {
  size_t count = count_for(call, parameter), size = size_for(call, parameter);
  switch (parameter->use) {
  case USE_TEXT: judge_text(call, pointer); break;
  case USE_TEXTS: judge_texts(call, pointer); break;
  case USE_READ: judge_bytes(call, ACCESS_READ, pointer, size); break;
  case USE_SEND: judge_sent(call, pointer, size); break;
  case USE_WRITE: judge_bytes(call, ACCESS_WRITE, pointer, size); break;
  case USE_BITS: judge_bytes(call, ACCESS_READ, pointer, size_of_bits(count)); break;
  case USE_STREAM: check_stream(call->function, pointer, ACCESS_NONE); break;
  case USE_FLUSHED:
    check_stream(call->function, pointer, ACCESS_NONE);
    check_pending(call->function, pointer);
    break;
  case USE_GATHER: gather_judge(call, pointer, count); break;
  case USE_SEND_MESSAGES: messages_judge(call, pointer, message_count(call, parameter)); break;
  case USE_FILL:
  case USE_FILL_TEXT:
    return is_counted(call, parameter) ? room_for_input(call, pointer, size, false) : pointer;
  case USE_FILL_SIZED: return prepare_sized(call, parameter, pointer);
  case USE_SCATTER: return scatter_prepare(call, pointer, count);
  case USE_RECEIVE_MESSAGES:
    return messages_prepare(call, pointer, message_count(call, parameter),
                            is_counted(call, parameter));
  case USE_OPAQUE:
    if (size > 0) judge_freed(call, ACCESS_NONE, pointer);
    break;
  default: break;
  }
  return pointer;
}

void call_prepare(struct call *call) {
  for (size_t i = 0; i < MOST_PARAMETERS; i++) {
    call->passed[i] = call->given[i];
    if (call->parameters[i].use == USE_NONE || !call->given[i]) continue;
    struct parameter parameter = parameter_resolved(call, call->parameters[i]);
    open_for_kernel(pointer_in(call, i));
    call->passed[i] = (long)prepare(call, &parameter, pointer_in(call, i));
  }
}

// A landing starts as zeros, so a call that wrote nothing has left an empty string.
static size_t size_of_text(const void *text, size_t limit, size_t unit, size_t room) {
  size_t size = unit == sizeof(wchar_t) ? (ORIGINAL(wcsnlen)(text, limit / unit) + 1) * unit
                                        : ORIGINAL(strnlen)(text, limit) + 1;
  return room == 0 && size <= unit ? 0 : min_size(size, limit);
}

// `result` is negative if the call has failed.
static void deliver(struct call *call, size_t index, int result) {
  const struct parameter *parameter = &call->parameters[index];
  void *given = pointer_in(call, index);
  const void *passed = (const void *)call->passed[index];
  size_t limit = size_for(call, parameter);
  if (parameter->use == USE_FILL_TEXT && passed != given)
    take_input(call, given, passed, size_of_text(passed, limit, parameter->unit, room_at(given)));
  if (result < 0) return;
  switch (parameter->use) {
  case USE_FILL:
    if (is_counted(call, parameter))
      take_input(call, given, passed, min_size(bytes_for(call, parameter, (size_t)result), limit));
    break;
  case USE_FILL_SIZED:
    if (passed != given)
      take_input(call, given, passed, min_size(*length_for(call, parameter), call->first_length));
    break;
  case USE_SCATTER:
    scatter_deliver(call, given, passed, count_for(call, parameter), (size_t)result);
    break;
  case USE_RECEIVE_MESSAGES:
    messages_deliver(call, given, passed, message_count(call, parameter), (size_t)result);
    break;
  default: break;
  }
}

// A structure may hold pointers that the kernel follows.
static void explain_members(struct call *call, const void *pointer, size_t size) {
  size = min_size(min_size(size, room_at(pointer)), MOST_BYTES_SEARCHED);
  if (!pointer || !can_peek(pointer, size)) return;
  for (size_t at = 0; at + sizeof(void *) <= size && !call->reported; at += sizeof(void *)) {
    uintptr_t member = load_word((uintptr_t)pointer + at);
    if (!is_outside_heap((void *)member) && !os_can_read(member))
      judge_freed(call, ACCESS_NONE, (void *)member);
  }
}

static bool has_other_suspect(const struct call *call, size_t index) {
  for (size_t i = 0; i < MOST_PARAMETERS; i++)
    if (i != index && call->parameters[i].use != USE_NONE && call->given[i] &&
        !os_can_read((uintptr_t)call->given[i]))
      return true;
  return false;
}

// `limit` is the most that the call may have touched. It is to blame if that holds a guard.
static void explain_opaque(struct call *call, size_t index, size_t limit) {
  const char *pointer = pointer_in(call, index);
  if (judge_freed(call, ACCESS_NONE, pointer)) return;
  if (limit != UNBOUNDED || !is_outside_heap(pointer)) explain_members(call, pointer, limit);
  size_t room = room_at(pointer);
  if (call->reported || limit <= room || !can_peek(pointer, room) || has_other_suspect(call, index))
    return;
  if (!can_peek(pointer + room, min_size(limit - room, MOST_BYTES_SEARCHED)))
    bounds_report(call->function, ACCESS_NONE, pointer, 0);
}

// All was well before the call. A block may have been freed since, or the table may not know
// enough.
static void explain_fault(struct call *call, size_t index) {
  struct parameter parameter = parameter_resolved(call, call->parameters[index]);
  void *pointer = pointer_in(call, index);
  size_t size = size_for(call, &parameter);
  switch (parameter.use) {
  case USE_FILL:
  case USE_FILL_TEXT:
  case USE_FILL_SIZED: judge_freed(call, ACCESS_WRITE, pointer); break;
  case USE_SCATTER: scatter_explain(call, pointer, count_for(call, &parameter)); break;
  case USE_RECEIVE_MESSAGES:
    messages_explain(call, pointer, message_count(call, &parameter));
    break;
  case USE_OPAQUE: explain_opaque(call, index, parameter.count_in ? size : UNBOUNDED); break;
  case USE_MAYBE: explain_opaque(call, index, size ? size : UNBOUNDED); break;
  default:
    prepare(call, &parameter, pointer);
    if (parameter.use == USE_READ) explain_members(call, pointer, size);
  }
}

// Each result that is a count fits an int, and many of the functions return no more than that.
long call_finish(struct call *call, long result) {
  bool faulted = (int)result == -1 && errno == EFAULT;
  for (size_t i = 0; i < MOST_PARAMETERS; i++) {
    enum use use = call->parameters[i].use;
    if (use == USE_NONE || !call->given[i]) continue;
    if (use >= USE_FILL && use <= USE_RECEIVE_MESSAGES) deliver(call, i, (int)result);
    if (use == USE_FILL_TEXT && result == call->passed[i]) result = call->given[i];
    if (unlikely(faulted) && !call->reported) explain_fault(call, i);
  }
  landings_close(call->landings);
  close_after_kernel();
  return result;
}
