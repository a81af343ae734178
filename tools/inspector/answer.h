// Sends the records of inspect/protocol.h.
#pragma once

#include "core/page/block.h"
#include "inspect/protocol.h"

void answer_send(enum answer_type type, const void *record, size_t size);
#define ANSWER(name, record) answer_send(ANSWER_##name, record, sizeof(struct answer_##name))

// What answer_finish sends.
extern struct answer_end answer_totals;

// Each ends the process. The text goes on from the target's name.
_Noreturn void answer_finish(void);
_Noreturn void answer_fail(const char *format, ...) PRINTF_LIKE(1, 2);

// Counts one of `total` steps.
void answer_step(uint64_t total);

// Sends the stack if that has not been done, and returns what other records call it.
uint32_t answer_stack(stack_id id);
// Sends all that the library has numbered.
void answer_modules(void);
// Without its bytes.
struct answer_block answer_about(const struct error_block *block);
