// The processes that run under Heapward and that this user may read.
#pragma once

#include "snapshot/summary.h"

struct process_row {
  struct process_info process;
  struct totals totals;
  char user[64];
};

// Empty when zeroed. The owner frees `processes.items`.
struct process_list {
  ARRAY_OF(struct process_row) processes; // by id
};

void list_processes(struct process_list *list);
