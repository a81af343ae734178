// The calls by which a program changes how our memory behaves.
#include "base/os.h"
#include "core/protection.h"

#include <errno.h>
#include <sys/mman.h>
#include <sys/syscall.h>

static int with_errno(long result) {
  if (!os_failed(result)) return (int)result;
  errno = (int)-result;
  return -1;
}

EXPORT int mprotect(void *start, size_t size, int protection) {
  if (protection != (PROT_READ | PROT_WRITE)) protection_note((uintptr_t)start, size);
  return with_errno(OS_CALL(SYS_mprotect, start, size, protection));
}
