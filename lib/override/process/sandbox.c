#include "override/process/sandbox.h"

#include "base/libc.h"
#include "base/os/os.h"
#include "base/os/sandbox.h"
#include "base/private_pool.h"
#include "elf/next.h"
#include "engine/start.h"
#include "override/checked/table/table.h"

#include <linux/seccomp.h>
#include <stdarg.h>
#include <sys/prctl.h>
#include <unistd.h>

// `program` is NULL for strict mode, which an empty filter stands for.
static struct sandbox_filter *copy_filter(const struct sock_fprog *program) {
  // libseccomp learns what the kernel can do from calls that must fail.
  if (program && (!os_can_read((uintptr_t)program) || program->len == 0 ||
                  !os_can_read((uintptr_t)program->filter)))
    return NULL;
  size_t length = program ? program->len : 0, bytes = length * sizeof(struct sock_filter);
  struct sandbox_filter *copy = private_allocate(sizeof *copy + bytes, 0);
  if (!copy) {
    sandbox_expect();
    return NULL;
  }
  copy->length = length;
  if (program) copy_bytes(copy->code, program->filter, bytes);
  sandbox_add(copy);
  return copy;
}

static struct sandbox_filter *before_call(long number, const long *arguments) {
  int what = (int)arguments[0];
  bool by_prctl = number == SYS_prctl && what == PR_SET_SECCOMP;
  bool filters = by_prctl ? arguments[1] == SECCOMP_MODE_FILTER
                          : number == SYS_seccomp && what == SECCOMP_SET_MODE_FILTER;
  bool strict = by_prctl ? arguments[1] == SECCOMP_MODE_STRICT
                         : number == SYS_seccomp && what == SECCOMP_SET_MODE_STRICT;
  bool prepares = number == SYS_prctl && what == PR_SET_NO_NEW_PRIVS;
  if (!(filters && arguments[2]) && !strict && !prepares) return NULL;
  library_ensure_started();
  // The child of a vfork shares our memory, but not its filter.
  if (!threads_know_this_process()) return NULL;
  if (prepares) sandbox_expect();
  return prepares ? NULL : copy_filter(filters ? (const struct sock_fprog *)arguments[2] : NULL);
}

long sandbox_call(long (*call)(long number, ...), long number, const long *arguments) {
  struct sandbox_filter *filter = before_call(number, arguments);
  long result =
      SECURE ? table_system_call(call, number, arguments)
             : call(number, arguments[0], arguments[1], arguments[2], arguments[3], arguments[4]);
  if (filter && result < 0) store_relaxed(&filter->failed, true);
  return result;
}

EXPORT int prctl(int option, ...) {
  long word[MOST_PARAMETERS] = {option};
  va_list rest;
  va_start(rest, option);
  for (size_t i = 1; i < COUNT_OF(word); i++) word[i] = va_arg(rest, long);
  va_end(rest);
  return (int)sandbox_call(NEXT(syscall), SYS_prctl, word);
}
