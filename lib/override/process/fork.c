// The ways to copy a process. Not all of them run the pthread_atfork handlers, and the child would
// otherwise go on writing to its parent's region.
#include "override/process/fork.h"

#include "base/os/os.h"
#include "core/page/protection.h"
#include "elf/next.h"
#include "engine/exit.h"
#include "engine/fork.h"
#include "engine/start.h"
#include "override/checked/table/table.h"
#include "override/process/sandbox.h"

#include <sched.h>
#include <stdarg.h>
#include <sys/mman.h>
#include <unistd.h>

void _IO_list_lock(void);
void _IO_list_unlock(void);
void _IO_list_resetlock(void);
int __register_atfork(void (*prepare)(void), void (*parent)(void), void (*child)(void), void *dso);

// fork takes the lock on the list of streams after this, and its holder may be waiting for malloc.
static void prepare(void) {
  _IO_list_lock();
  this_thread.fork.prepared = fork_prepare();
}

static void resume_parent(void) {
  fork_resume(this_thread.fork.prepared, false);
  _IO_list_unlock();
}

static void resume_child(void) {
  fork_resume(this_thread.fork.prepared, true);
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

// Our locks cannot be held while the parent sleeps, nor given up under other thread-local storage.
static bool prepare_for(uint64_t flags) {
  return !(flags & (CLONE_VFORK | CLONE_SETTLS)) && fork_prepare();
}

EXPORT pid_t _Fork(void) {
  if (GLIBC_IS_SPLIT && !find_next_up_to_libc("_Fork")) return fork(); // new in glibc 2.34
  bool prepared = fork_prepare();
  pid_t child = NEXT(_Fork)();
  fork_resume(prepared, child == 0);
  return child;
}

static int enter_child(void *context) {
  const struct context *parent = context;
  fork_resume(parent->fork.prepared, true);
  return parent->fork.function(parent->fork.argument);
}

EXPORT int clone(int (*function)(void *), void *stack, int flags, void *argument, ...) {
  va_list rest;
  va_start(rest, argument);
  pid_t *parent_tid = va_arg(rest, pid_t *);
  void *tls = va_arg(rest, void *);
  pid_t *child_tid = va_arg(rest, pid_t *);
  va_end(rest);
  __typeof__(&clone) next = NEXT(clone);
  if (flags & CLONE_VM || !function)
    return next(function, stack, flags, argument, parent_tid, tls, child_tid);

  // Not in this frame: the child's stack may be the very next thing to it.
  this_thread.fork.function = function;
  this_thread.fork.argument = argument;
  this_thread.fork.prepared = prepare_for((unsigned)flags);
  int child = next(enter_child, stack, flags, &this_thread, parent_tid, tls, child_tid);
  fork_resume(this_thread.fork.prepared, false);
  return child;
}

// CLONE_VM for a call that makes no copy.
static uint64_t clone_flags(long number, uintptr_t first) {
#ifdef SYS_fork
  if (number == SYS_fork) return 0;
#endif
  if (number == SYS_clone3 && os_can_read(first)) return load_word(first);
  return number == SYS_clone ? first : CLONE_VM;
}

EXPORT long syscall(long number, ...) {
  long word[MOST_PARAMETERS];
  va_list rest;
  va_start(rest, number);
  for (size_t i = 0; i < MOST_PARAMETERS; i++) word[i] = va_arg(rest, long);
  va_end(rest);
  if (number == SYS_mprotect && (int)word[2] != (PROT_READ | PROT_WRITE))
    protection_note((uintptr_t)word[0], (size_t)word[1]);
  if (number == SYS_execve || number == SYS_execveat) exit_check_before_exec(NULL);
  if (number == SYS_prctl || number == SYS_seccomp)
    return sandbox_call(NEXT(syscall), number, word);
  uint64_t flags = clone_flags(number, (uintptr_t)word[0]);
  if (SECURE && flags == CLONE_VM && number != SYS_clone && number != SYS_clone3)
    return table_system_call(NEXT(syscall), number, word);
  bool prepared = !(flags & CLONE_VM) && prepare_for(flags);
  long result = NEXT(syscall)(number, word[0], word[1], word[2], word[3], word[4], word[5]);
  if (!(flags & CLONE_VM)) fork_resume(prepared, result == 0);
  return result;
}
