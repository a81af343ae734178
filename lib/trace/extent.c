#include "trace/extent.h"

#include "elf/loader.h"

#include <sys/auxv.h>

// Whatever RLIMIT_STACK says, the kernel starts its mappings at least 128 MiB below the stack.
#define SURELY_STACK (64 * MiB)

struct range first_stack_area;

void extent_init(void) {
  // These bytes lie above the first frame. An emulator's stack has no such gap below it.
  uintptr_t end = align_up(getauxval(AT_RANDOM), os_page_size), code = own_image().end;
  if (end > code && end - code > SURELY_STACK)
    first_stack_area = (struct range){end - SURELY_STACK, end};
}
