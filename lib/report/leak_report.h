// Reports of leaks. Both functions are called under the report lock.
#pragma once

#include "report/report.h"

void leaks_mark_suppressed(struct leak_group *groups, size_t count);
// Returns how many blocks it reported.
size_t leaks_write(struct leak_group *groups, size_t count);
