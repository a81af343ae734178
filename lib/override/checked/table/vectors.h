// The parameters that lead to further pointers: iovecs and messages.
#pragma once

#include "override/checked/table/parameter.h"

#include <sys/socket.h>
#include <sys/uio.h>

void gather_judge(struct call *call, const struct iovec *parts, size_t count);
// Returns the vector to pass on, and the second takes that as `passed`.
const struct iovec *scatter_prepare(struct call *call, const struct iovec *parts, size_t count);
void scatter_deliver(struct call *call, const struct iovec *parts, const struct iovec *passed,
                     size_t count, size_t arrived);

// One struct msghdr if `count` is ONE_MESSAGE, or else so many struct mmsghdr.
#define ONE_MESSAGE SIZE_MAX

void messages_judge(struct call *call, const void *messages, size_t count);
void *messages_prepare(struct call *call, void *messages, size_t count, bool has_data);
void messages_deliver(struct call *call, void *messages, const void *passed, size_t count,
                      size_t result);

// After EFAULT: reports a piece of an input that has been freed meanwhile.
void scatter_explain(struct call *call, const struct iovec *parts, size_t count);
void messages_explain(struct call *call, const void *messages, size_t count);
