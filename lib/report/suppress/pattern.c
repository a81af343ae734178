#include "report/suppress/pattern.h"

#include "base/text.h"

#include <string.h>

// Whether the pattern matches `name` up to its end or up to one of the `endings`.
static bool matches_start(const char *pattern, const char *name, const char *endings) {
  const char *after_star = NULL;
  const char *retry = NULL;
  for (;;) {
    if (*pattern == '*') {
      after_star = ++pattern;
      retry = name;
    } else if (!*pattern && strchr(endings, *name)) {
      return true;
    } else if (*pattern && *name &&
               (*pattern == '?' || lower_case(*pattern) == lower_case(*name))) {
      pattern++;
      name++;
    } else if (retry && *retry) {
      pattern = after_star;
      name = ++retry;
    } else {
      return false;
    }
  }
}

// The return type, leading scopes, template arguments and parameters may be left out.
static bool matches_function(const char *pattern, const char *name) {
  int depth = 0;
  for (const char *at = name; *at; at++) {
    bool starts_name = at == name || (depth == 0 && *at != ':' && at[-1] == ':') ||
                       (depth == 0 && at[-1] == ' ' && strchr(at, '('));
    if (starts_name && matches_start(pattern, at, "(<[.")) return true;
    depth += (*at == '(' || *at == '<') - (*at == ')' || *at == '>');
  }
  return false;
}

// Leading directories may be left out, and so may a library's ".so.1".
static bool matches_path(const char *pattern, const char *name, const char *endings) {
  for (const char *at = name; *at; at++)
    if ((at == name || at[-1] == '/') && matches_start(pattern, at, strchr(at, '/') ? "" : endings))
      return true;
  return false;
}

bool pattern_matches(const char *pattern, enum pattern_target target, const char *name) {
  if (target == TARGET_FUNCTION) return matches_function(pattern, name);
  return matches_path(pattern, name, target == TARGET_MODULE ? "." : "");
}
