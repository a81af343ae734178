#include "override/checked/table/vectors.h"

#include "override/checked/bounds.h"
#include "override/checked/landing.h"
#include "override/checked/table/pieces.h"

// The kernel refuses a longer vector, and takes no more messages than this at once.
enum { MOST_PARTS = 1024 };

static bool is_readable(struct call *call, const void *array, size_t size) {
  open_for_kernel(array);
  return judge_bytes(call, ACCESS_READ, array, size) && can_peek(array, size);
}

static bool has_parts(struct call *call, const struct iovec *parts, size_t count) {
  return count - 1 < MOST_PARTS && is_readable(call, parts, count * sizeof *parts);
}

void gather_judge(struct call *call, const struct iovec *parts, size_t count) {
  if (!has_parts(call, parts, count)) return;
  for (size_t i = 0; i < count; i++) judge_sent(call, parts[i].iov_base, parts[i].iov_len);
}

static bool all_fit(const struct iovec *parts, size_t count) {
  bool all = true;
  for (size_t i = 0; i < count; i++) {
    open_for_kernel(parts[i].iov_base);
    all &= fits(parts[i].iov_base, parts[i].iov_len);
  }
  return all;
}

const struct iovec *scatter_prepare(struct call *call, const struct iovec *parts, size_t count) {
  if (!has_parts(call, parts, count) || likely(all_fit(parts, count))) return parts;
  size_t size = count * sizeof *parts;
  struct iovec *copy = landing_open(&call->landings, parts, size, size);
  for (size_t i = 0; copy != parts && i < count; i++)
    copy[i].iov_base = room_for_input(call, parts[i].iov_base, parts[i].iov_len, false);
  return copy;
}

// The input may overwrite the program's vector, so the blocks are those of the moment before.
void scatter_deliver(struct call *call, const struct iovec *parts, const struct iovec *passed,
                     size_t count, size_t arrived) {
  if (passed == parts) return;
  size_t size = count * sizeof *parts;
  const struct iovec *blocks = landing_open(&call->landings, parts, size, size);
  for (size_t i = 0; i < count && arrived > 0; i++) {
    size_t part = min_size(arrived, passed[i].iov_len);
    take_input(call, blocks[i].iov_base, passed[i].iov_base, part);
    arrived -= part;
  }
}

void scatter_explain(struct call *call, const struct iovec *parts, size_t count) {
  if (!has_parts(call, parts, count)) return;
  for (size_t i = 0; i < count; i++)
    if (parts[i].iov_len > 0) judge_freed(call, ACCESS_WRITE, parts[i].iov_base);
}

// A struct mmsghdr starts with a struct msghdr, so one of those can stand for an array of one.
static size_t size_of_messages(size_t count) {
  return count == ONE_MESSAGE ? sizeof(struct msghdr)
                              : min_size(count, MOST_PARTS) * sizeof(struct mmsghdr);
}

static size_t readable_messages(struct call *call, const void *messages, size_t count) {
  if (!is_readable(call, messages, size_of_messages(count))) return 0;
  return count == ONE_MESSAGE ? 1 : min_size(count, MOST_PARTS);
}

static struct msghdr *message_at(const void *messages, size_t index) {
  return (struct msghdr *)((uintptr_t)messages + index * sizeof(struct mmsghdr));
}

static size_t size_of_name(const struct msghdr *message) {
  return min_size(message->msg_namelen, sizeof(struct sockaddr_storage));
}

void messages_judge(struct call *call, const void *messages, size_t count) {
  count = readable_messages(call, messages, count);
  for (size_t i = 0; i < count; i++) {
    const struct msghdr *message = message_at(messages, i);
    open_for_kernel(message->msg_name);
    open_for_kernel(message->msg_control);
    judge_bytes(call, ACCESS_READ, message->msg_name, size_of_name(message));
    judge_bytes(call, ACCESS_READ, message->msg_control, message->msg_controllen);
    gather_judge(call, message->msg_iov, message->msg_iovlen);
  }
}

void *messages_prepare(struct call *call, void *messages, size_t count, bool has_data) {
  size_t size = size_of_messages(count);
  void *passed = messages;
  count = readable_messages(call, messages, count);
  for (size_t i = 0; i < count; i++) {
    const struct msghdr *given = message_at(messages, i);
    struct msghdr message = *given;
    open_for_kernel(given->msg_name);
    open_for_kernel(given->msg_control);
    message.msg_name = room_for_input(call, given->msg_name, size_of_name(given), true);
    message.msg_control = room_for_input(call, given->msg_control, given->msg_controllen, true);
    if (has_data)
      message.msg_iov = (struct iovec *)scatter_prepare(call, given->msg_iov, given->msg_iovlen);
    if (message.msg_name == given->msg_name && message.msg_control == given->msg_control &&
        message.msg_iov == given->msg_iov)
      continue;
    if (passed == messages) passed = landing_open(&call->landings, messages, size, size);
    if (passed != messages) *message_at(passed, i) = message;
  }
  return passed;
}

static void deliver_message(struct call *call, struct msghdr *given, const struct msghdr *passed,
                            size_t arrived) {
  if (given->msg_name)
    take_input(call, given->msg_name, passed->msg_name,
               min_size(size_of_name(given), passed->msg_namelen));
  take_input(call, given->msg_control, passed->msg_control, passed->msg_controllen);
  scatter_deliver(call, given->msg_iov, passed->msg_iov, passed->msg_iovlen, arrived);
  given->msg_namelen = passed->msg_namelen;
  given->msg_controllen = passed->msg_controllen;
  given->msg_flags = passed->msg_flags;
}

void messages_deliver(struct call *call, void *messages, const void *passed, size_t count,
                      size_t result) {
  if (passed == messages) return;
  if (count == ONE_MESSAGE) {
    deliver_message(call, messages, passed, result);
    return;
  }
  for (size_t i = 0; i < result; i++) {
    struct mmsghdr *given = (struct mmsghdr *)messages + i;
    given->msg_len = ((const struct mmsghdr *)passed)[i].msg_len;
    deliver_message(call, &given->msg_hdr, message_at(passed, i), given->msg_len);
  }
}

void messages_explain(struct call *call, const void *messages, size_t count) {
  count = readable_messages(call, messages, count);
  for (size_t i = 0; i < count; i++) {
    const struct msghdr *message = message_at(messages, i);
    if (message->msg_namelen > 0) judge_freed(call, ACCESS_WRITE, message->msg_name);
    if (message->msg_controllen > 0) judge_freed(call, ACCESS_WRITE, message->msg_control);
    scatter_explain(call, message->msg_iov, message->msg_iovlen);
  }
}
