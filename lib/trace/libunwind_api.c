#include "trace/libunwind_api.h"

#include "base/arch/arch.h"
#include "base/private_pool.h"
#include "base/text.h"
#include "elf/linking.h"

#include <dlfcn.h>
#include <gnu/libc-version.h>

#define LIBRARY "libunwind-" ARCH_NAME ".so.8"
#define QUOTED(name) #name
#define SYMBOL(macro) QUOTED(macro)

// libunwind makes a pipe as it starts, to probe addresses. Our callbacks do that without one.
static int no_pipe(void) { return -1; }

// It blocks signals around each of its locks, in case a handler enters it. The store's lock does
// that job without a system call.
static int no_masking(void) { return 0; }

// Spares the second libc from setting up a heap for one object.
static void *allocate_privately(size_t count, size_t size) {
  return private_allocate(count * size);
}

// In the host's namespace, libunwind and its liblzma would be taken for any library of the same
// name that a plug-in brings along, and would call the host's functions in place of libc's.
static void *open_in_own_namespace(void) {
  // By path, since only this very libc is sure to match the loader.
  Dl_info host_libc;
  if (!dladdr(gnu_get_libc_version(), &host_libc)) return NULL;
  // Binding lazily would enter the loader, and take kilobytes of stack, in the middle of a capture.
  void *libc = dlmopen(LM_ID_NEWLM, host_libc.dli_fname, RTLD_NOW);
  Lmid_t namespace;
  if (!libc || dlinfo(libc, RTLD_DI_LMID, &namespace) != 0) return NULL;
  return dlmopen(namespace, LIBRARY, RTLD_NOW);
}

static bool adapt(void *library) {
  struct link_map *map;
  struct loaded_object object;
  return dlinfo(library, RTLD_DI_LINKMAP, &map) == 0 &&
         loader_describe(map, map->l_addr, &object) &&
         object_redirect(&object, "pipe2", (uintptr_t)no_pipe) &&
         object_redirect(&object, "sigprocmask", (uintptr_t)no_masking) &&
         object_redirect(&object, "calloc", (uintptr_t)allocate_privately);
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
  void *library = open_in_own_namespace();
  if (library && find_functions(library, api) && adapt(library)) return true;
  const char *reason = dlerror();
  warn("stacks will be short and slow until libunwind is installed: %s",
       reason ? reason : "cannot adapt " LIBRARY);
  dlerror(); // frees the message, which the host must not find
  return false;
}
