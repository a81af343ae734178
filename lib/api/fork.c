#include "api/fork.h"

#include "api/next.h"
#include "api/signals.h"
#include "api/start.h"
#include "base/meta.h"
#include "base/os.h"
#include "core/abandoned.h"
#include "core/purge.h"
#include "core/statistics.h"
#include "debug/quarantine.h"
#include "report/report.h"

// NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): glibc's names.
void _IO_list_lock(void);
void _IO_list_unlock(void);
void _IO_list_resetlock(void);
int __register_atfork(void (*prepare)(void), void (*parent)(void), void (*child)(void), void *dso);
// NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp)

// The lock order: a thread that holds one of these takes only later ones.
static void (*const layers[])(enum fork_stage) = {
    report_across_fork,     signals_across_fork, sites_across_fork,     trace_across_fork,
    quarantine_across_fork, threads_across_fork, abandoned_across_fork, purge_across_fork,
    segments_across_fork,   arenas_across_fork,  meta_across_fork,      region_across_fork,
    random_across_fork,
};

// fork takes the lock on the list of streams after this, and its holder may be waiting for malloc.
static void prepare(void) {
  _IO_list_lock();
  for (size_t i = 0; i < COUNT_OF(layers); i++) layers[i](FORK_PREPARE);
}

static void resume_parent(void) {
  for (size_t i = COUNT_OF(layers); i-- > 0;) layers[i](FORK_PARENT);
  _IO_list_unlock();
}

static void resume_child(void) {
  os_lock_new_mappings_lazily(false);
  for (size_t i = COUNT_OF(layers); i-- > 0;) layers[i](FORK_CHILD);
  statistics_republish();
  quarantine_republish();
  threads_restart_in_child();
  _IO_list_resetlock();
}

void fork_register_handlers(void) {
  static bool registered;
  library_ensure_started();
  if (!__atomic_exchange_n(&registered, true, __ATOMIC_ACQ_REL))
    NEXT(__register_atfork)(prepare, resume_parent, resume_child, NULL);
}

// Ours must be the first, so that they prepare last and resume first: other handlers allocate.
EXPORT int __register_atfork(void (*before)(void), void (*parent)(void), void (*child)(void),
                             void *dso) {
  fork_register_handlers();
  return NEXT(__register_atfork)(before, parent, child, dso);
}
