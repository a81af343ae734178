#include "override/cxx/runtime.h"

#include "base/context.h"
#include "elf/symbols.h"
#include "engine/mismatch/hidden_operators.h"

#include <dlfcn.h>
#include <errno.h>

struct wanted {
  const char *name;
  struct loaded_object *runtime;
};

static bool take_if_suitable(const struct loaded_object *object, void *context) {
  const struct wanted *wanted = context;
  if (!object_definition(object, GET_NEW_HANDLER) || !object_definition(object, wanted->name))
    return false;
  *wanted->runtime = *object;
  return true;
}

static bool find_in_scope(void *scope, struct wanted *wanted) {
  uintptr_t function = (uintptr_t)dlsym(scope, GET_NEW_HANDLER);
  struct loaded_object object;
  if (!function) (void)dlerror(); // or the program would take it for an error of its own
  return function && loader_find(function, &object) && take_if_suitable(&object, wanted);
}

// What was loaded with RTLD_LOCAL is visible only through a handle.
static bool find_beside(uintptr_t caller, struct wanted *wanted) {
  struct loaded_object object;
  if (!loader_find(caller, &object) || object_is_program(&object)) return false;
  void *handle = dlopen(object.map->l_name, RTLD_LAZY | RTLD_NOLOAD);
  if (!handle) return false;
  bool found = find_in_scope(handle, wanted);
  dlclose(handle);
  return found;
}

bool cxx_runtime_find(uintptr_t caller, const char *name, struct loaded_object *runtime) {
  struct wanted wanted = {name, runtime};
  int saved_errno = errno;
  uint32_t outer = context_enter(IN_PRIVATE_CALL);
  // After a tail call, the caller may not be C++ at all.
  bool found = find_in_scope(RTLD_DEFAULT, &wanted) || find_beside(caller, &wanted) ||
               objects_any(take_if_suitable, &wanted);
  context_leave(outer);
  errno = saved_errno;
  return found;
}

bool cxx_runtime_pin(const struct loaded_object *runtime) {
  uint32_t outer = context_enter(IN_PRIVATE_CALL);
  bool pinned = object_is_program(runtime) || dlopen(runtime->map->l_name, RTLD_LAZY | RTLD_NOLOAD);
  context_leave(outer);
  return pinned;
}
