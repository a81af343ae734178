#include "api/error_callbacks.h"

static error_hook *hooks[LISTENER_COUNT];

static void tell_all(const struct error_notice *notice) {
  for (size_t i = 0; i < COUNT_OF(hooks); i++) {
    error_hook *hook = load_relaxed(&hooks[i]);
    if (hook) hook(notice);
  }
}

void error_callbacks_listen(enum listener listener, error_hook *hook) {
  store_relaxed(&hooks[listener], hook);
  report_set_hook(tell_all);
}
