// For a build without libelf.
#include "snapshot/core/core.h"

struct core *core_open(int descriptor, const char *name, struct message *failure) {
  (void)descriptor;
  message_set(failure,
              "%s is a core, and this tool was built without libdw; install libdw-dev "
              "and build it again",
              name);
  return NULL;
}

void core_close(struct core *core) { (void)core; }
