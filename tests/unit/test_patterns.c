#include "report/suppress/pattern.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

struct example {
  const char *pattern;
  bool matches;
};

static void check(enum pattern_target target, const char *name, const struct example *examples) {
  for (; examples->pattern; examples++)
    if (pattern_matches(examples->pattern, target, name) != examples->matches)
      fail_msg("'%s' against '%s'", examples->pattern, name);
}

static void a_function_may_lose_scopes_and_parameters(void **state) {
  (void)state;
  static const struct example examples[] = {
      {"read", true},     {"PARSER::Read", true}, {"json::*", true},    {"re?d", true},
      {"*vector*", true}, {"rea", false},         {"ead", false},       {"Parser", false},
      {"vector", false},  {"const", false},       {"read(int)", false}, {NULL, false}};
  check(TARGET_FUNCTION, "json::Parser::read<int>(std::vector<int>&) const", examples);
}

static void a_module_may_lose_directories_and_version(void **state) {
  (void)state;
  static const struct example examples[] = {
      {"libz", true}, {"libz.so", true}, {"lib/libz.so.1", true}, {"/opt/*", true},
      {"lib", false}, {"z", false},      {"app", false},          {NULL, false}};
  check(TARGET_MODULE, "/opt/app.d/lib/libz.so.1", examples);
}

static void a_file_keeps_its_extension(void **state) {
  (void)state;
  static const struct example examples[] = {
      {"main.c", true}, {"src/*", true}, {"main", false}, {"ain.c", false}, {NULL, false}};
  check(TARGET_FILE, "/app/src/main.c", examples);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(a_function_may_lose_scopes_and_parameters),
      cmocka_unit_test(a_module_may_lose_directories_and_version),
      cmocka_unit_test(a_file_keeps_its_extension),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
