// A C host for plugin.cc, which is at PLUGIN.
#include "host.h"

#include <dlfcn.h>

#ifndef PLUGIN
#define PLUGIN "./plugin.so"
#endif

static void *function_in(void *library, const char *name) {
  void *function = library ? dlsym(library, name) : NULL;
  CHECK(function);
  return function;
}

static void use_plugin(int flags) {
  void *plugin = dlopen(PLUGIN, flags);
  ((void (*)(void))function_in(plugin, "throw_and_cancel"))();
  check_and_free(((char *(*)(char *))function_in(plugin, "trade"))(filled(100)), 200);
  CHECK(dlclose(plugin) == 0);
}

static void plain(void) { use_plugin(RTLD_NOW); }
static void deep_binding(void) { use_plugin(RTLD_NOW | RTLD_DEEPBIND); }
static void lazy_deep_binding(void) { use_plugin(RTLD_LAZY | RTLD_DEEPBIND); }

// The runtime calls our operators, and the plug-in the runtime's.
static void deep_binding_beside_a_runtime(void) {
  CHECK(dlopen("libstdc++.so.6", RTLD_NOW | RTLD_GLOBAL));
  lazy_deep_binding();
}

// As ctypes and other foreign function interfaces do.
static void functions_from_a_handle_of_libc(void) {
  void *libc = dlopen("libc.so.6", RTLD_LAZY);
  ((void (*)(void *))function_in(libc, "free"))(strdup("text"));
  free(((void *(*)(size_t))function_in(libc, "malloc"))(100));
}

SCENARIOS(SCENARIO(plain), SCENARIO(deep_binding), SCENARIO(lazy_deep_binding),
          SCENARIO(deep_binding_beside_a_runtime), SCENARIO(functions_from_a_handle_of_libc))
