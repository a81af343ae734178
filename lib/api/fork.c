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
#include "report/turn.h"

void _IO_list_lock(void);
void _IO_list_unlock(void);
void _IO_list_resetlock(void);
int __register_atfork(void (*prepare)(void), void (*parent)(void), void (*child)(void), void *dso);

// The lock order: a thread that holds one of these takes only later ones.
static void (*const layers[])(enum fork_stage) = {
    report_across_fork,     signals_across_fork, sites_across_fork,     trace_across_fork,
    quarantine_across_fork, threads_across_fork, abandoned_across_fork, purge_across_fork,
    segments_across_fork,   arenas_across_fork,  meta_across_fork,      region_across_fork,
    random_across_fork,
};

static THREAD_LOCAL bool handlers_prepared;
// No signal handler may find the heap locked, or half published. SIGSYS serves seccomp filters.
static THREAD_LOCAL uint64_t program_mask;

// A signal handler may fork while its thread holds one of our locks.
bool fork_prepare(void) {
  if (locks_held) return false;
  library_ensure_started();
  program_mask = signals_mask(SIG_BLOCK, ~SIGNAL_BIT(SIGSYS));
  for (size_t i = 0; i < COUNT_OF(layers); i++) layers[i](FORK_PREPARE);
  return true;
}

void fork_resume(bool prepared, bool in_child) {
  if (in_child) os_lock_new_mappings_lazily(false);
  if (!prepared) {
    if (in_child && load_acquire(&library_started)) region_leave_parent();
    return;
  }
  for (size_t i = COUNT_OF(layers); i-- > 0;) layers[i](in_child ? FORK_CHILD : FORK_PARENT);
  if (in_child) {
    statistics_republish();
    quarantine_republish();
    threads_restart_in_child();
  }
  signals_mask(SIG_SETMASK, program_mask);
}

// fork takes the lock on the list of streams after this, and its holder may be waiting for malloc.
static void prepare(void) {
  _IO_list_lock();
  handlers_prepared = fork_prepare();
}

static void resume_parent(void) {
  fork_resume(handlers_prepared, false);
  _IO_list_unlock();
}

static void resume_child(void) {
  fork_resume(handlers_prepared, true);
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
