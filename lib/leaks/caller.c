#include "leaks/caller.h"

#include "base/arch/arch.h"
#include "elf/loader.h"

#include <dlfcn.h>
#include <ucontext.h>
#include <unwind.h>

static const uint8_t preserved[] = {ARCH_PRESERVED};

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
