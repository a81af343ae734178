#include "trace/callers.h"

#include "base/anchor.h"
#include "base/sparse_table.h"
#include "trace/modules.h"
#include "trace/stack_table.h"
#include "trace/store.h"

#include <gnu/libc-version.h>
#include <string.h>

enum { MOST_CALLERS = 1 << CALLER_ID_BITS, MODULES_JUDGED = 1024, FIRST_KNOWN_CALLS = 512 };
enum role { ROLE_UNKNOWN, ROLE_PROGRAM, ROLE_CXX_RUNTIME, ROLE_LIBC, ROLE_LOADER };

uint64_t known_calls[1 << KNOWN_CALL_BITS];
uint32_t known_call_mask = FIRST_KNOWN_CALLS - 1;
static uint32_t calls_entered;
static uint64_t known_epoch; // the rules_epoch of those

// Written under the store's lock.
static stack_id stack_by_caller[MOST_CALLERS];
static struct sparse_table caller_by_stack;
static uint32_t count = 1;
static uint8_t roles[MODULES_JUDGED];
INSPECTED(callers, stack_by_caller);

static enum role role_of(uint64_t frame) {
  static const struct {
    char name[16];
    enum role role;
  } wrappers[] = {{"libc.so", ROLE_LIBC},
                  {"ld-", ROLE_LOADER},
                  {"libstdc++.so", ROLE_CXX_RUNTIME},
                  {"libc++.so", ROLE_CXX_RUNTIME},
                  {"libc++abi.so", ROLE_CXX_RUNTIME}};
  uint32_t module = (uint32_t)(frame >> MODULE_SHIFT);
  if (module == 0 || module >= MODULES_JUDGED) return ROLE_PROGRAM;
  if (unlikely(load_relaxed(&roles[module]) == ROLE_UNKNOWN)) {
    const char *slash = strrchr(module_by_number(module).path, '/');
    enum role role = ROLE_PROGRAM;
    for (size_t i = 0; slash && i < COUNT_OF(wrappers); i++)
      if (name_after(slash + 1, wrappers[i].name)) role = wrappers[i].role;
    store_relaxed(&roles[module], (uint8_t)role);
  }
  return (enum role)load_relaxed(&roles[module]);
}

static bool is_wrapper(uint64_t frame) { return role_of(frame) != ROLE_PROGRAM; }

uint32_t frames_inside_libc(struct stack stack) {
  uint32_t count_inside = 0;
  while (count_inside < stack.depth && role_of(stack.frames[count_inside]) >= ROLE_LIBC)
    count_inside++;
  return count_inside;
}

// Another module may come to lie where one was unloaded.
static void forget_if_stale(void) {
  uint64_t epoch = load_relaxed(&rules_epoch);
  if (likely(epoch == load_relaxed(&known_epoch))) return;
  store_relaxed(&known_epoch, epoch);
  for (size_t i = 0; i <= load_relaxed(&known_call_mask); i++) store_relaxed(&known_calls[i], 0);
}

bool call_is_known_past_wrappers(struct call_place call, caller_id *caller) {
  enum { MOST_WRAPPERS = 6 };
  const struct thread_stack *stack = &this_thread.stack;
  uintptr_t sp = call.sp;
  if (sp - stack->ample_from >= stack->ample_bytes) return false;
  for (int i = 0; i < MOST_WRAPPERS && call.return_address; i++) {
    const struct known_address *known = rules_find(call.return_address);
    enum role role = known ? role_of(known->frame) : ROLE_PROGRAM;
    // The loader's calls are how a dlclose is noticed.
    if (role == ROLE_PROGRAM || role == ROLE_LOADER ||
        known->rule.flags & ~(uint32_t)RULE_RESTORES_FP)
      return false;
    uintptr_t place = sp + (uintptr_t)known->rule.ip_offset;
    if (place < call.sp || place > stack->top - sizeof place) return false;
    sp += (uintptr_t)known->rule.sp_offset;
    call.return_address = code_address(load_word(place));
    if (call.return_address && call_is_known(call, caller)) return true;
  }
  return false;
}

// As stack_look_past does, but by the thread's recent walks.
static uint32_t capture_past_wrappers(struct stack_cache **cache, uint64_t *last) {
  struct stack stack = stack_by_id(stack_capture(cache));
  uint32_t depth = 0;
  while (depth < stack.depth && is_wrapper(*last = stack.frames[depth++])) continue;
  return depth;
}

uint32_t caller_look_through(struct call_place *call, struct stack_cache **cache) {
  // A short walk is cheaper once, and a whole one that is remembered is cheaper again and again.
  enum { SHORT_WALKS = 1024 };
  static uint32_t walks;
  caller_id unused;
  if (call_is_known(*call, &unused)) return 0;
  uint64_t frame = 0;
  bool is_short = load_relaxed(&walks) < SHORT_WALKS;
  if (is_short) add_relaxed(&walks, 1);
  uint32_t depth =
      is_short ? stack_look_past(cache, is_wrapper, &frame) : capture_past_wrappers(cache, &frame);
  forget_if_stale();
  if (depth == 0) return 0;
  call->return_address =
      module_by_number((uint32_t)(frame >> MODULE_SHIFT)).load_bias + code_address(frame);
  return depth - 1;
}

static caller_id number_for(stack_id stack) {
  caller_id *caller = stack ? sparse_make(&caller_by_stack, stack, sizeof *caller) : NULL;
  if (!caller) return 0;
  if (load_relaxed(caller) == 0 && store_lock()) {
    if (*caller == 0 && count < MOST_CALLERS) {
      store_relaxed(&stack_by_caller[count], stack);
      store_relaxed(caller, (caller_id)count++);
    }
    store_unlock();
  }
  return load_relaxed(caller);
}

caller_id caller_identify(struct call_place call) {
  const struct known_address *known = call.return_address ? rules_find(call.return_address) : NULL;
  uint64_t frame = known ? known->frame : frame_at(call.return_address);
  caller_id caller = options.callers ? number_for(stack_table_enter(&frame, 1, true)) : 0;
  if (is_wrapper(frame) || object_contains(&own_library, call.return_address)) return caller;
  if (add_relaxed(&calls_entered, 1) == FIRST_KNOWN_CALLS / 4)
    store_relaxed(&known_call_mask, (uint32_t)COUNT_OF(known_calls) - 1);
  store_relaxed(place_of_call(call), call.return_address << 16 | caller);
  return caller;
}

stack_id stack_of_caller(caller_id caller) {
  return load_relaxed(&stack_by_caller[caller % MOST_CALLERS]);
}
