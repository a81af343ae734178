#include "override/checked/checked.h"

#include "base/options.h"
#include "elf/next.h"
#include "engine/start.h"

static any_call *original_of(struct checked_call *call) {
  if (!load_relaxed(&call->original))
    store_relaxed(&call->original, (any_call *)find_next(call->name));
  return load_relaxed(&call->original);
}

any_call *checked_call_connect(struct checked_call *call) {
  static struct checked_call *const helpers[] = {&call_of_memchr,      &call_of_strnlen,
                                                 &call_of_wcsnlen,     &call_of_strncmp,
                                                 &call_of_strncasecmp, &call_of_vsnprintf};
  any_call *route = original_of(call);
  if (!load_acquire(&library_started)) return route; // pairs with the store in library_start
  if (debugging() && options.check_libc) {
    for (size_t i = 0; i < COUNT_OF(helpers); i++) original_of(helpers[i]);
    route = call->checked;
  }
  store_release(&call->route, route);
  return route;
}
