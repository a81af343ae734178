// Where reports go. No descriptor is kept from one report to the next.
#pragma once

#include "report/description.h"

void log_init(void);

// The rest is called under the report lock.
// To log_path, or else to standard error.
void log_write(const struct description *description);
void log_write_to_standard_error(const struct description *description);
// What would be written, without colour. It lasts until the next call of any of these.
struct text log_render(const struct description *description);
