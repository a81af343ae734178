// A bad libc call that is let go on does its damage, which must not count as a second error.
#pragma once

#include "report/report.h"

// Notes an error of a call, or says whether another is what such a call did. Only during a turn.
bool is_echo(const struct error *error);
