// Runs heapward-inspector, and collects its records unchecked.
#pragma once

#include "inspect/protocol.h"
#include "snapshot/array.h"
#include "snapshot/message.h"

// Empty when zeroed.
struct answers {
#define DECLARE_RECORDS(name) ARRAY_OF(struct answer_##name)(name);
  FOR_EACH_ANSWER(DECLARE_RECORDS)
#undef DECLARE_RECORDS
};

typedef void progress_listener(uint64_t percent);

// On success there is one `end` record. `target` is a descriptor, `name` is for messages, and
// `listener` may be NULL.
bool inspector_ask(struct question question, int target, const char *name,
                   progress_listener *listener, struct answers *answers, struct message *failure);
void answers_release(struct answers *answers);
