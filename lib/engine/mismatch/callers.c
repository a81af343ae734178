#include "engine/mismatch/callers.h"

#include "base/arch/arch.h"
#include "trace/frames.h"
#include "trace/modules.h"

static bool is_loaded(uintptr_t address) {
  struct loaded_object object;
  return loader_find(address, &object) && object_can_read(&object, address);
}

bool frame_calls_us_directly(uint64_t frame) {
  uintptr_t bias = module_by_number((uint32_t)(frame >> MODULE_SHIFT)).load_bias;
  uintptr_t slot = arch_slot_of_call(bias + code_address(frame), is_loaded);
  return slot && slot % sizeof slot == 0 && is_loaded(slot) &&
         object_contains(&own_library, load_word(slot));
}
