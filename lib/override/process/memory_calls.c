// The calls by which a program changes how our memory behaves, or how much of it there may be.
#include "base/os/os.h"
#include "core/page/protection.h"
#include "elf/next.h"
#include "engine/dispatch.h"
#include "engine/start.h"

#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/types.h>

EXPORT int mprotect(void *start, size_t size, int protection) {
  if (protection != (PROT_READ | PROT_WRITE)) protection_note((uintptr_t)start, size);
  return NEXT(mprotect)(start, size, protection);
}

// Access through a key can be taken away at any time, without a call.
EXPORT int pkey_mprotect(void *start, size_t size, int protection, int key) {
  if (key > 0 || protection != (PROT_READ | PROT_WRITE)) protection_note((uintptr_t)start, size);
  int result = NEXT(pkey_mprotect)(start, size, protection, key);
  if (key > 0 && result == 0) protection_note_keys();
  return result;
}

// The child of a vfork has limits of its own, and shares our memory.
static int follow_limit(int resource, const void *limit, int result) {
  if (result != 0 || !limit || (resource != RLIMIT_AS && resource != RLIMIT_DATA) ||
      !load_acquire(&library_started) || this_thread.locks_held || !threads_know_this_process())
    return result;
  if (os_read_limits() && SECURE) follow_address_limit();
  return result;
}

EXPORT int setrlimit(__rlimit_resource_t resource, const struct rlimit *limit) {
  return follow_limit((int)resource, limit, NEXT(setrlimit)(resource, limit));
}

EXPORT int setrlimit64(__rlimit_resource_t resource, const struct rlimit64 *limit) {
  return follow_limit((int)resource, limit, NEXT(setrlimit64)(resource, limit));
}

EXPORT int prlimit(pid_t process, enum __rlimit_resource resource, const struct rlimit *limit,
                   struct rlimit *old) {
  return follow_limit((int)resource, limit, NEXT(prlimit)(process, resource, limit, old));
}

EXPORT int prlimit64(pid_t process, enum __rlimit_resource resource, const struct rlimit64 *limit,
                     struct rlimit64 *old) {
  return follow_limit((int)resource, limit, NEXT(prlimit64)(process, resource, limit, old));
}
