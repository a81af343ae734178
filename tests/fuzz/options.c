// The parser of HEAPWARD_OPTIONS: whatever it is given, every setting ends up valid.
#include "base/options.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

static size_t complaints;

static void count_complaint(const char *message) {
  assert(strlen(message) > 0);
  complaints++;
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size) {
  static struct options parsed;
  char *settings = strndup((const char *)bytes, size);
  complaints = 0;
  options_set_defaults(&parsed);
  bool clean = options_parse(&parsed, settings, count_complaint);
  free(settings);

  assert(clean == (complaints == 0));
  assert(parsed.mode <= MODE_GUARD && parsed.on_error <= ON_ERROR_PAUSE);
  assert(parsed.stack_depth >= 1 && parsed.stack_depth <= MAX_STACK_DEPTH);
  assert(is_power_of_two(parsed.guard_align) && parsed.exitcode <= 255);
  assert(parsed.guard_size.min <= parsed.guard_size.max);
  options_anchor_path(parsed.log_path);
  assert(memchr(parsed.log_path, '\0', sizeof parsed.log_path));
  char path_bytes[64];
  struct text path = text_in(path_bytes, sizeof path_bytes);
  options_expand_path(&path, parsed.log_path);
  assert(strlen(path.bytes) == path.length);
  return 0;
}
