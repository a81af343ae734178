// The library's code trusts its tables, and a core's may be forged or corrupt.
#pragma once

#include <stdint.h>

// From here on this process can only compute, read its target and answer, and for no longer than so
// much data can need.
void confine(uint64_t data_bytes);
