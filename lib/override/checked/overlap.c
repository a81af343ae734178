#include "override/checked/overlap.h"

#include "base/options.h"
#include "core/page/blame.h"
#include "debug/tracked.h"
#include "elf/linking.h"
#include "elf/symbols.h"
#include "engine/mismatch/callers.h"
#include "trace/modules.h"

#include <string.h>

// On x86-64, what was linked before glibc 2.14 asks for a memcpy that allows overlap.
static bool binds_old_memcpy(const struct loaded_object *object, void *unused) {
  (void)unused;
  return object_binds_version(object, "memcpy", "GLIBC_2.2.5");
}

static bool may_call_old_memcpy(struct stack stack) {
  struct loaded_object caller;
  // Tail calls leave no frame, so the call may then come from any module.
  if (stack.depth == 0 || !frame_calls_us_directly(stack.frames[0]) ||
      !loader_find(module_by_number((uint32_t)(stack.frames[0] >> MODULE_SHIFT)).start, &caller))
    return objects_any(binds_old_memcpy, NULL);
  return binds_old_memcpy(&caller, NULL);
}

static bool is_old_memcpy(void) {
  static stack_id excused[64];
  stack_id stack = tracked_stack(this_thread.state);
  stack_id *memory = &excused[stack % COUNT_OF(excused)];
  if (stack && load_relaxed(memory) == stack) return true;
  if (!may_call_old_memcpy(stack_by_id(stack))) return false;
  store_relaxed(memory, stack);
  return true;
}

void overlap_report(const char *function, const void *to, size_t to_size, const void *from,
                    size_t from_size) {
  if (!options.check_overlap || is_inside(IN_PRIVATE_CALL)) return;
  // A call that runs out of its block has been reported for that.
  if (to_size > room_at(to) || from_size > room_at(from)) return;
  if (strcmp(function, "memcpy") == 0 && is_old_memcpy()) return;
  struct block block;
  struct error error = block_near((uintptr_t)to, &block) ? error_about(&block) : (struct error){0};
  error.kind = ERROR_OVERLAP;
  error.moment = FOUND_AT_CALL;
  error.function = function;
  error.address = (uintptr_t)to;
  error.length = to_size;
  error.source = (struct range){(uintptr_t)from, (uintptr_t)from + from_size};
  report_error(&error);
}
