// What mimalloc's statistics are made from, whether as text, JSON or a structure.
#pragma once

#include "compat/mimalloc/mi.h"
#include "core/page/statistics.h"

struct process_facts {
  size_t elapsed, user, system; // milliseconds
  size_t resident, peak_resident, committed, peak_committed;
  size_t faults;
};

struct process_facts mi_facts_from(const struct statistics *now);

// A part of the process has only what can be counted now: its live blocks, and their pages.
struct statistics mi_figures_of_heap(const struct hw_heap *handle, const char *function);
struct statistics mi_figures_of_subprocess(const struct hw_heap *subprocess);
struct statistics mi_figures_of_thread(void);
