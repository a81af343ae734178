#include "base/options.h"
#include "base/os/os.h"

#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <cmocka.h>

static struct options parsed;
static char complaint[256];

static void keep_complaint(const char *message) {
  snprintf(complaint, sizeof complaint, "%s", message);
}

static bool parse(const char *settings) {
  options_set_defaults(&parsed);
  return options_parse(&parsed, settings, keep_complaint);
}

static void every_type_and_separator_is_read(void **state) {
  (void)state;
  assert_true(parse(" Mode=GUARD,quarantine=2MiB:leaks\tguard-size=100-4K guard_site=0xAb+c\n"
                    "log_path='a b:c' stats=off stack_depth=3 stack_depth=64"));
  assert_int_equal(parsed.mode, MODE_GUARD);
  assert_int_equal(parsed.quarantine, 2 * MiB);
  assert_true(parsed.leaks && !parsed.stats);
  assert_true(parsed.guard_size.min == 100 && parsed.guard_size.max == 4096);
  assert_true(parsed.guard_site.count == 2 && parsed.guard_site.ids[0] == 0xab);
  assert_string_equal(parsed.log_path, "a b:c");
  assert_int_equal(parsed.stack_depth, 64);
}

static void settings_are_read_as_they_are_meant(void **state) {
  (void)state;
  static const char *const cases[][2] = {
      {"mode = guard leaks =1", "mode=guard:leaks=1"},
      {"mode: guard, stats off", "mode=guard:stats=0"},
      {"--mode=guard --no_such=1 --leaks", "mode=guard:leaks=1"},
      {"\"mode=guard:leaks\":junk=1", "mode=guard:leaks=1:junk=1"},
      {"'log_path=\"a b\" junk=1'", "log_path='a b':junk=1"},
      {"leaks=true;mode=secure;", "leaks=1:mode=secure"},
      {"quarantine=64 MiB leaks junk = 1.5 k", "quarantine=67108864:leaks=1:junk=1536"},
      {"quarantine=0.125G leeks", "quarantine=128M"},
      {"guard_site=ab, cd+ef leaks", "guard_site=ab+cd+ef:leaks=1"},
      {"log_path=a;b;leaks; dump_at_exit=c;", "log_path='a;b':leaks=1:dump_at_exit=c"},
      {"log_path= leaks dump_at_exit= junk = 1", "leaks=1:junk=1"},
  };
  static struct options expected;
  for (size_t i = 0; i < COUNT_OF(cases); i++) {
    memset(&parsed, 0, sizeof parsed);
    assert_true(parse(cases[i][1]));
    expected = parsed;
    memset(&parsed, 0, sizeof parsed);
    bool has_typo = strstr(cases[i][0], "no_such") || strstr(cases[i][0], "leeks");
    assert_int_equal(parse(cases[i][0]), !has_typo);
    memcpy(&parsed.guard_size, &expected.guard_size, sizeof parsed.guard_size);
    assert_memory_equal(&parsed, &expected, sizeof parsed);
  }
  assert_true(parse("guard_size = 100 - 4 KiB leaks"));
  assert_true(parsed.guard_size.min == 100 && parsed.guard_size.max == 4096 && parsed.leaks);
}

static void a_bad_setting_is_named_and_spares_the_rest(void **state) {
  (void)state;
  static const char *const cases[][2] = {
      {"quarantin=1M", "did you mean 'quarantine'?"},
      {"mode=gaurd", "did you mean mode=guard?"},
      {"mode", "no value for option 'mode'"},
      {"stack_depth=65", "a number in 1-64"},
      {"guard_align=24", "a power of two"},
      {"quarantine=99999999999T", "a size such as"},
      {"guard_size=9-3", "MIN-MAX"},
      {"files/log.txt", "put quotes around a path"},
      {"log_path='open", "'log_path' has no closing quote"},
      {"quarantine=1,5G", "'1,5G' for option 'quarantine': the mark between its digits"},
      {"quarantine=1.500M", "a fraction or thousands"},
      {"guard_sample=10 000", "a fraction or thousands"},
      {"quarantine=1.5", "a size such as"},
      {"quarantine=64 megs", "bad value '64 megs'"},
      {"purge_delay=5 s", "bad value '5 s'"},
      {"mode=secure,guard", "bad value 'secure,guard'"},
      {"log_path=/my files/log", "one path or several"},
      {"suppressions=a.supp,b.supp", "or repeat the option"},
  };
  static struct options expected;
  assert_true(parse("exitcode=7"));
  expected = parsed;
  for (size_t i = 0; i < COUNT_OF(cases); i++) {
    char settings[64];
    snprintf(settings, sizeof settings, "%s:exitcode=7", cases[i][0]);
    assert_false(parse(settings));
    assert_non_null(strstr(complaint, cases[i][1]));
    // A range has padding, which may hold anything.
    assert_false(parsed.guard_size.given);
    memcpy(&parsed.guard_size, &expected.guard_size, sizeof parsed.guard_size);
    assert_memory_equal(&parsed, &expected, sizeof parsed);
  }
}

static void a_percent_sign_in_the_directory_stays_itself(void **state) {
  (void)state;
  char directory[] = "/tmp/100%p.XXXXXX";
  assert_non_null(mkdtemp(directory));
  assert_int_equal(chdir(directory), 0);
  char *real = getcwd(NULL, 0);
  assert_true(parse("log_path=log.%p.%%") && options_anchor_path(parsed.log_path));
  assert_int_equal(rmdir(directory), 0);

  option_PATH bytes;
  option_PATH expected;
  struct text path = text_in(bytes, sizeof bytes);
  options_expand_path(&path, parsed.log_path);
  snprintf(expected, sizeof expected, "%s/log.%d.%%", real, getpid());
  assert_string_equal(path.bytes, expected);
  free(real);
}

int main(void) {
  os_init();
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(every_type_and_separator_is_read),
      cmocka_unit_test(settings_are_read_as_they_are_meant),
      cmocka_unit_test(a_bad_setting_is_named_and_spares_the_rest),
      cmocka_unit_test(a_percent_sign_in_the_directory_stays_itself),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
