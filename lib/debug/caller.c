#include "debug/caller.h"

#include "debug/roots.h"

#include <dlfcn.h>
#include <ucontext.h>
#include <unwind.h>

// By their DWARF numbers.
#if defined(__x86_64__)
static const uint8_t preserved[] = {3, 6, 12, 13, 14, 15};
#else
static const uint8_t preserved[] = {19, 20, 21, 22, 23, 24, 25, 26, 27, 28,
                                    29, 72, 73, 74, 75, 76, 77, 78, 79};
#endif

struct search {
  uintptr_t function_to_pass; // 0 once it has been passed
  struct caller *caller;
  bool found;
};

static _Unwind_Reason_Code visit(struct _Unwind_Context *frame, void *context) {
  struct search *search = context;
  if (search->function_to_pass) {
    if (_Unwind_GetRegionStart(frame) == search->function_to_pass) search->function_to_pass = 0;
    return _URC_NO_REASON;
  }
  if (range_holds(own_image(), _Unwind_GetIP(frame))) return _URC_NO_REASON;
  search->caller->stack_pointer = _Unwind_GetCFA(frame);
  for (size_t i = 0; i < COUNT_OF(preserved); i++)
    search->caller->registers[i] = _Unwind_GetGR(frame, preserved[i]);
  search->found = true;
  return _URC_END_OF_STACK;
}

bool caller_find(bool of_exit, struct caller *caller) {
  struct search search = {of_exit ? (uintptr_t)dlsym(RTLD_NEXT, "exit") : 0, caller, false};
  _Unwind_Backtrace(visit, &search);
  return search.found;
}

static void do_nothing(void) {}

uintptr_t caller_of_fibers(void) {
#if defined(__x86_64__)
  static uintptr_t stack[16];
  static ucontext_t fiber = {.uc_stack = {.ss_sp = stack, .ss_size = sizeof stack}};
  makecontext(&fiber, do_nothing, 0);
  return load_word((uintptr_t)fiber.uc_mcontext.gregs[REG_RSP]);
#else
  (void)do_nothing;
  return 0;
#endif
}
