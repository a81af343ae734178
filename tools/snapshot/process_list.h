// The processes that run under Heapward and that this user may read, or those of a recording.
#pragma once

#include "snapshot/summary.h"

struct process_row {
  uint64_t key; // the id or, in a recording, the program's number
  struct process_info process;
  struct totals totals;
  char user[64];

  // In a recording.
  uint64_t moments;
  const char *end;
};

// Empty when zeroed. The owner frees `processes.items`.
struct process_list {
  ARRAY_OF(struct process_row) processes; // by key
};

void list_processes(struct process_list *list);
// Each as it was last seen.
void list_recorded_programs(struct process_list *list, const struct replay *replay);
