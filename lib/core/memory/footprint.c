#include "core/memory/footprint.h"

struct footprint footprint;
