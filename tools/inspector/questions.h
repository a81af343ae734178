// Each sends the records that answer one kind of question. The heap has passed state_check.
#pragma once

#include "inspect/protocol.h"

void answer_block_at(const struct question *question);
void answer_blocks_in(const struct question *question);
void answer_damage(const struct question *question);
void answer_leaks(const struct question *question);
void answer_holders(const struct question *question);
void answer_pinned(const struct question *question);
