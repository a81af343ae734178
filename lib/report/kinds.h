// The names that reports and suppressions give the kinds of error.
#pragma once

#include "report/report.h"

enum { ERROR_KINDS = ERROR_LEAK + 1 };

extern HIDDEN const char *const kind_names[ERROR_KINDS];
