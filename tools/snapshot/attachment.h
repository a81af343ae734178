// Finds the stats region of a running process, and maps it read-only. The process takes no part.
#pragma once

#include "snapshot/message.h"
#include "snapshot/process.h"

#include <stddef.h>

// The region stays readable after its process has gone.
struct attachment {
  const void *region; // NULL if not attached
  size_t size;
  int id;       // of the segment
  uint32_t tid; // a thread through which /proc shows the address space
  FILE *maps;   // bound to that address space
};

enum attach_result { ATTACHED, ATTACH_NO_PROCESS, ATTACH_NO_MEMORY, ATTACH_NO_REGION };

enum attach_result attachment_open(struct attachment *attachment, uint32_t pid,
                                   struct message *failure);
void attachment_close(struct attachment *attachment);
// False once the process has exited or run another program, or thread `tid` has ended.
bool attachment_is_current(const struct attachment *attachment);
