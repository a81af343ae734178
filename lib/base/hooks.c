#include "base/hooks.h"

LEAK_ROOT struct hooks hooks;

void hooks_set_deferred_free(deferred_free_hook *hook, void *argument) {
  store_relaxed(&hooks.deferred_free_argument, argument);
  store_release(&hooks.deferred_free, hook);
}
