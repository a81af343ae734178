// Where mimalloc's messages and errors go.
#include "base/hooks.h"
#include "compat/mimalloc/mi.h"

#include <errno.h>
#include <unistd.h>

typedef void mi_error_fun(int code, void *argument);

// Each function is stored with release and loaded with acquire, so that its argument is there.
static mi_output_fun *output_function;
LEAK_ROOT static void *output_argument;
static mi_error_fun *error_function;
LEAK_ROOT static void *error_argument;

void mi_print(mi_output_fun *out, void *argument, struct text text) {
  if (!out) {
    out = load_acquire(&output_function);
    argument = load_relaxed(&output_argument);
  }
  if (out)
    out(text.bytes, argument);
  else
    write_fully(STDERR_FILENO, text.bytes, text.length);
}

void mi_call_error_function(int code) {
  mi_error_fun *function = load_acquire(&error_function);
  if (function) function(code, load_relaxed(&error_argument));
}

static void tell_program(const struct error_notice *notice) {
  mi_output_fun *out = load_acquire(&output_function);
  if (out) out(notice->text, load_relaxed(&output_argument));
  switch (notice->error->kind) {
  case ERROR_DOUBLE_FREE: mi_call_error_function(EAGAIN); break;
  case ERROR_INVALID_FREE:
  case ERROR_FAMILY_MISMATCH:
  case ERROR_SIZE_MISMATCH:
  case ERROR_INVALID_HEAP: mi_call_error_function(EINVAL); break;
  default: mi_call_error_function(EFAULT); break;
  }
}

EXPORT void mi_register_output(mi_output_fun *out, void *argument) {
  store_relaxed(&output_argument, argument);
  store_release(&output_function, out);
  store_release(&hooks.on_error[LISTENER_MIMALLOC], tell_program);
}

EXPORT void mi_register_error(mi_error_fun *function, void *argument) {
  store_relaxed(&error_argument, argument);
  store_release(&error_function, function);
  store_release(&hooks.on_error[LISTENER_MIMALLOC], tell_program);
}
