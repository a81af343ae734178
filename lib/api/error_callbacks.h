// Lets each interface hear of errors, though a report has a single hook.
#pragma once

#include "report/report.h"

enum listener { LISTENER_HEAPWARD, LISTENER_MIMALLOC, LISTENER_COUNT };

void error_callbacks_listen(enum listener listener, error_hook *hook);
