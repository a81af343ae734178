// From a name to a MIB, and from a MIB to a control. A number in a name stands for itself in the
// MIB; a word becomes the place in the table of the first name that begins the same way.
#include "compat/jemalloc/controls.h"
#include "compat/jemalloc/interface.h"
#include "engine/start.h"
#include "override/checked/bounds.h"

#include <errno.h>

enum { DEEPEST = 5, LARGEST_INDEX = 1 << 20 };

const char *malloc_conf;

static bool ends_part(char character) { return character == '.' || character == '\0'; }

// Compares one part of each, and moves both past it and its dot.
static bool match_part(const char **pattern, const char **name, size_t *index) {
  if (**pattern == '#') {
    if (ends_part(**name)) return false;
    for (*index = 0; **name >= '0' && **name <= '9' && *index < LARGEST_INDEX; ++*name)
      *index = *index * 10 + (size_t)(**name - '0');
    ++*pattern;
  }
  while (!ends_part(**pattern) && **pattern == **name) ++*pattern, ++*name;
  if (!ends_part(**pattern) || !ends_part(**name)) return false;
  if (**name && (!**pattern || !(*name)[1])) return false;
  *pattern += **pattern == '.';
  *name += **name == '.';
  return true;
}

// Returns the depth of the name, which may be the beginning of longer ones; 0 if it is unknown.
static size_t translate(const char *name, size_t mib[DEEPEST]) {
  size_t known = 0;
  for (size_t place = 0; name && place < control_count; place++) {
    const char *pattern = controls[place].name, *rest = name;
    for (size_t depth = 0, index = 0; depth < DEEPEST;) {
      bool is_number = *pattern == '#';
      if (!match_part(&pattern, &rest, &index)) break;
      if (is_number && !control_has_index(&controls[place], index)) return 0;
      if (depth++ == known) mib[known++] = is_number ? index : place;
      if (!*rest) return depth;
    }
  }
  return 0;
}

static bool begin_alike(const char *a, const char *b, size_t length) {
  for (size_t i = 0; i < length; i++)
    if (a[i] != b[i]) return false;
  return ends_part(b[length]);
}

// The last part of a whole name is a word, and so gives the control's own place.
static bool resolve(const size_t *mib, size_t depth, struct exchange *exchange) {
  if (!mib || depth == 0 || mib[depth - 1] >= control_count) return false;
  const struct control *control = &controls[mib[depth - 1]];
  const char *name = control->name;
  size_t level = 0;
  for (size_t at = 1; name[at - 1]; at++) {
    if (!ends_part(name[at])) continue;
    if (level == depth) return false;
    size_t part = mib[level++];
    if (name[at - 1] == '#') exchange->index = part;
    if (name[at - 1] == '#' ? !control_has_index(control, part)
                            : part >= control_count || !begin_alike(name, controls[part].name, at))
      return false;
  }
  exchange->control = control;
  exchange->answer = control->value;
  return level == depth;
}

static size_t size_of(enum control_type type, bool written) {
  if (type == TYPE_BOOL) return sizeof(bool);
  if (type == TYPE_UNSIGNED || (type == TYPE_ARENA && !written)) return sizeof(unsigned);
  return sizeof(uint64_t);
}

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "a narrow value is the start of a word");

int mallctlbymib(const size_t *mib, size_t depth, void *old, size_t *old_size, void *new,
                 size_t new_size) {
  library_ensure_started();
  struct exchange exchange = {.writes = new != NULL};
  if (!resolve(mib, depth, &exchange)) return ENOENT;
  const struct control *control = exchange.control;
  if (((new || new_size) && !(control->access & MAY_WRITE)) ||
      ((old || old_size) && !(control->access & MAY_READ)))
    return EPERM;
  if (new &&new_size != size_of(control->type, true)) return EINVAL;
  if (new) copy_bytes(&exchange.given, new, new_size);

  size_t size = size_of(control->type, false);
  bool reads = old && old_size, fits = reads && *old_size == size;
  // A number that the caller cannot be told would be lost.
  if (control_creates(control) && !fits) {
    if (old_size) *old_size = 0;
    return EINVAL;
  }
  int error = control->serve ? control->serve(&exchange) : 0;
  if (error || !reads) return error;
  *old_size = min_size(*old_size, size);
  copy_bytes(old, &exchange.answer, *old_size);
  return fits ? 0 : EINVAL;
}

int mallctlnametomib(const char *name, size_t *mib, size_t *depth) {
  size_t whole[DEEPEST];
  size_t found = translate(name, whole);
  if (found == 0) return ENOENT;
  if (!mib || !depth) return EINVAL;
  *depth = min_size(*depth, found);
  for (size_t i = 0; i < *depth; i++) mib[i] = whole[i];
  return 0;
}

int mallctl(const char *name, void *old, size_t *old_size, void *new, size_t new_size) {
  size_t mib[DEEPEST];
  return mallctlbymib(mib, translate(name, mib), old, old_size, new, new_size);
}
