#include "engine/fork.h"

#include "base/meta.h"
#include "base/os/apart.h"
#include "base/os/os.h"
#include "base/os/signals.h"
#include "core/heap/abandoned.h"
#include "core/memory/purge.h"
#include "debug/changed_pages.h"
#include "debug/policy.h"
#include "debug/quarantine.h"
#include "engine/faults.h"
#include "engine/reentry.h"
#include "engine/shared_heaps.h"
#include "engine/start.h"
#include "stats/region.h"
#include "trace/store.h"

// The lock order: a thread that holds one of these takes only later ones.
static void (*const layers[])(enum fork_stage) = {
    shared_heaps_across_fork, report_across_fork,     faults_across_fork,  sites_across_fork,
    trace_across_fork,        quarantine_across_fork, threads_across_fork, abandoned_across_fork,
    purge_across_fork,        segments_across_fork,   arenas_across_fork,  meta_across_fork,
    region_across_fork,       random_across_fork,
};

// A signal handler may fork while its thread holds one of our locks.
bool fork_prepare(void) {
  if (this_thread.locks_held) return false;
  library_ensure_started();
  this_thread.fork.outer_frame = this_thread.gate ? this_thread.gate->busy_frame : 0;
  busy_begin(this_thread.state);

  this_thread.fork.is_alone = __libc_single_threaded;
  if (SECURE) apart_note_fork();
  // No signal handler may find the heap locked, or half published. SIGSYS serves seccomp filters.
  this_thread.fork.signal_mask = signals_mask(SIG_BLOCK, ~SIGNAL_BIT(SIGSYS));
  for (size_t i = 0; i < COUNT_OF(layers); i++) layers[i](FORK_PREPARE);
  return true;
}

void fork_resume(bool prepared, bool in_child) {
  if (in_child) {
    os_note_fork();
    os_lock_new_mappings_lazily(false);
  }
  if (!prepared) {
    if (in_child && load_acquire(&library_started)) region_leave_parent();
    return;
  }
  for (size_t i = COUNT_OF(layers); i-- > 0;) layers[i](in_child ? FORK_CHILD : FORK_PARENT);
  if (SECURE) policy_note_fork(in_child);
  if (in_child) {
    statistics_republish();
    quarantine_republish();
    policy_republish();
    changed_pages_note_fork();
    threads_restart_in_child();
  }
  busy_end(this_thread.state, this_thread.fork.outer_frame);
  signals_mask(SIG_SETMASK, this_thread.fork.signal_mask);
}
