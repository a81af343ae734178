#include "core/footprint.h"

struct footprint footprint;
