// The processes that run under Heapward and that this user may read.
#pragma once

#include "common/summary.h"
#include "common/table.h"

#define NO_PROCESSES_HINT "No process that you may read is under Heapward; try 'heapward PROGRAM'."

struct listed_process {
  struct process_facts process;
  struct totals totals;
  char user[64];
};

// Empty when zeroed. The owner frees `processes.items`.
struct listing {
  ARRAY_OF(struct listed_process) processes; // by id
};

void list_processes(struct listing *listing);
void tabulate_listing(struct table *table, const struct listing *listing);
