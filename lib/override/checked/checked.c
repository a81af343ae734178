#include "override/checked/checked.h"

#include "base/options.h"
#include "elf/next.h"
#include "engine/start.h"

static any_call *original_of(struct checked_call *call) {
  if (load_relaxed(&call->original)) return load_relaxed(&call->original);
  any_call *original =
      (any_call *)(call->substitute ? find_next_up_to_libc(call->name) : find_next(call->name));
  store_relaxed(&call->original, original ? original : call->substitute);
  return load_relaxed(&call->original);
}

bool checked_calls_begin(void) {
  static struct checked_call *const helpers[] = {
      &call_of_memchr,      &call_of_strnlen,   &call_of_wcsnlen, &call_of_strncmp,
      &call_of_strncasecmp, &call_of_vsnprintf, &call_of_memmem,  &call_of_wcsncmp};
  static bool ready;
  if (!debugging() || !options.check_libc) return false;
  if (load_acquire(&ready)) return true; // pairs with the release below
  for (size_t i = 0; i < COUNT_OF(helpers); i++) original_of(helpers[i]);
  store_release(&ready, true);
  return true;
}

any_call *checked_call_connect(struct checked_call *call) {
  any_call *route = original_of(call);
  if (!load_acquire(&library_started)) return route; // pairs with the store in library_start
  if (checked_calls_begin()) route = call->checked;
  store_release(&call->route, route);
  return route;
}
