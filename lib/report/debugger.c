#include "report/debugger.h"

#include "report/description.h"
#include "stats/format.h"
#include "trace/modules.h"

uintptr_t debugger_frame_of(struct stack here) {
  uint64_t frame = first_user_frame(here.frames, here.depth);
  for (uint32_t i = 0; !frame && i < here.depth; i++)
    if (!frame_is_in_libc(here.frames[i])) frame = here.frames[i];
  return frame ? module_by_number(frame_module(frame)).load_bias + frame_address(frame) : 0;
}

// A note in SystemTap's format, which `strip` leaves in: the probe's address, that of a section by
// which a debugger corrects it, no semaphore, the two names, and where the arguments are.
NOINLINE void debugger_stop(uintptr_t frame, bool resumes_there) {
  __asm__ volatile("1: nop\n"
                   ".pushsection .stapsdt.base, \"a\", \"progbits\"\n"
                   "2: .byte 0\n"
                   ".popsection\n"
                   ".pushsection .note.stapsdt, \"\", \"note\"\n"
                   ".balign 4\n"
                   ".4byte 8, 4f - 3f, 3\n"
                   ".asciz \"stapsdt\"\n"
                   "3: .8byte 1b, 2b, 0\n"
                   ".asciz \"heapward\", \"report\", \"8@%0 8@%1\"\n"
                   "4: .balign 4\n"
                   ".popsection"
                   :
                   : "r"(frame), "r"((uintptr_t)resumes_there));
}
