// The parser of suppressions: every line is accepted in a usable form, or complained of.
#include "base/utf8.h"
#include "report/suppress/file.h"
#include "report/suppress/pattern.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

static size_t accepted;
static unsigned last_bad_line;

static void check_chain(const struct suppression *chain) {
  assert(chain->scopes != 0 && chain->chain_length <= LONGEST_CHAIN);
  const char *line = chain->pattern;
  for (size_t i = 0; i < chain->chain_length; i++, line += strlen(line) + 1)
    assert(strcmp(line, "...") == 0 || line[CHAIN_LABEL_BYTES - 1] == ':');
  accepted++;
}

static void check_suppression(struct suppression suppression) {
  size_t length = strlen(suppression.pattern);
  assert(suppression.kinds != 0 && length > 0);
  if (suppression.chain_length > 0) {
    check_chain(&suppression);
    return;
  }
  assert(suppression.targets != 0);
  for (size_t at = 0; at < length;) {
    size_t count = utf8_decode(suppression.pattern + at, length - at).length;
    assert(count > 0);
    at += count;
  }
  assert(pattern_matches(suppression.pattern, TARGET_FUNCTION, suppression.pattern));
  assert(pattern_matches(suppression.pattern, TARGET_MODULE, suppression.pattern));
  accepted++;
}

static void check_complaint(unsigned line, const char *message) {
  assert(line > last_bad_line && strlen(message) > 0);
  last_bad_line = line;
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size) {
  static const struct suppression_reader reader = {check_suppression, check_complaint};
  char *scratch = malloc(suppression_scratch_bytes(size));
  accepted = last_bad_line = 0;
  suppression_file_parse(bytes, size, scratch, &reader);
  assert(accepted <= suppression_most_in(size));
  free(scratch);
  return 0;
}
