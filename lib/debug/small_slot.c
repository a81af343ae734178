#include "debug/small_slot.h"

CACHE_ALIGNED const uint8_t small_slot_masks[2 * LARGEST_SMALL_SLOT] = {
    [0 ... LARGEST_SMALL_SLOT - 1] = UINT8_MAX};
