// Puts errors and addresses into words. All of this is called under the report lock.
#pragma once

#include "report/description.h"

struct description *explain_error(const struct error *error, struct stack here);
struct description *explain_address(uintptr_t address, const struct error_block *block,
                                    bool in_heap);

// Tells how to get the stacks that secure mode does not record.
void explain_secure_mode(struct description *description);
// Adds the id that guard_site takes.
void explain_site(struct description *description, stack_id allocation);
