#include "trace/libunwind_api.h"

#include "base/private_pool.h"
#include "base/text.h"
#include "trace/loader.h"
#include "trace/machine.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <signal.h>
#include <unistd.h>

#define LIBRARY "libunwind-" MACHINE_NAME ".so.8"
#define QUOTED(name) #name
#define SYMBOL(macro) QUOTED(macro)

// libunwind makes a pipe as it starts, to probe the addresses of local unwinding. A host that uses
// the same library makes its own on first use.
static int pipe_for_host_only(int ends[2], int flags) {
  return private_depth > 0 ? -1 : pipe2(ends, flags);
}

// It blocks signals around each of its locks, in case a handler enters it. The store's lock does
// that job for us without a system call.
static int mask_for_host_only(int how, const sigset_t *mask, sigset_t *old) {
  return private_depth > 0 ? 0 : sigprocmask(how, mask, old);
}

static bool find_functions(void *library, struct libunwind_api *api) {
  const struct {
    const char *name;
    void *pointer;
  } functions[] = {
      {SYMBOL(unw_create_addr_space), &api->create_address_space},
      {SYMBOL(unw_init_remote), &api->start},
      {SYMBOL(unw_step), &api->step},
      {SYMBOL(unw_get_reg), &api->get_register},
      {SYMBOL(unw_is_signal_frame), &api->is_signal_frame},
      {SYMBOL(UNW_OBJ(dwarf_search_unwind_table)), &api->search_table},
  };
  for (size_t i = 0; i < COUNT_OF(functions); i++) {
    void *address = dlsym(library, functions[i].name);
    if (!address) return false;
    store_word((uintptr_t)functions[i].pointer, (uintptr_t)address);
  }
  return true;
}

bool libunwind_open(struct libunwind_api *api) {
  // Binding lazily would enter the loader, and take kilobytes of stack, in the middle of a capture.
  void *library = dlopen(LIBRARY, RTLD_NOW | RTLD_LOCAL);
  struct loaded_object object;
  if (library && find_functions(library, api) && loader_find((uintptr_t)api->step, &object) &&
      object_redirect(&object, "pipe2", (uintptr_t)pipe_for_host_only) &&
      object_redirect(&object, "sigprocmask", (uintptr_t)mask_for_host_only))
    return true;
  const char *reason = dlerror();
  warn("stacks will be short and slow until libunwind is installed: %s",
       reason ? reason : "cannot adapt " LIBRARY);
  dlerror(); // frees the message, which the host must not find
  return false;
}
