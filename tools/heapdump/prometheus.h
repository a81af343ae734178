// Statistics in Prometheus's text format.
#pragma once

#include "heapdump/target.h"

void print_prometheus(FILE *out, const struct target *targets, size_t count);
