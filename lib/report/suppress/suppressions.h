// The errors and leaks that the user does not want to hear of.
#pragma once

#include "report/description.h"

// Reads the files that the options name, and warns of what it cannot use.
void suppressions_init(void);
bool suppressions_exist_for(enum error_kind kind);

// The rest is called under the report lock, and all but the first once the frames are looked up.
bool suppressions_cover_error(const struct error *error, struct stack here);
bool suppressions_cover_leak(struct stack stack, bool indirect);

void suppressions_suggest_for_error(struct description *description, const struct error *error,
                                    struct stack here);
void suppressions_suggest_for_leak(struct description *description, struct stack stack);
