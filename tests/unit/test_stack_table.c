#include "base/os/guard.h"
#include "base/os/os.h"
#include "trace/capture.h"
#include "trace/modules.h"
#include "trace/stack_table.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include <cmocka.h>

enum { CAPACITY = 8192, DEPTH = 16 };

static stack_id enter(uint64_t first, uint64_t last) {
  uint64_t frames[DEPTH] = {first, 2, 3};
  frames[DEPTH - 1] = last;
  return stack_table_enter(frames, DEPTH, false);
}

static void stacks_are_kept_once_then_cut_then_refused(void **state) {
  (void)state;
  enum { WHOLE = CAPACITY - CAPACITY / 8 };
  for (int pass = 0; pass < 2; pass++)
    for (stack_id id = 1; id < WHOLE; id++) assert_int_equal(enter(1, id), id);
  assert_int_equal(stack_by_id(7).depth, DEPTH);
  assert_int_equal(stack_by_id(7).frames[DEPTH - 1], 7);

  stack_id cut = enter(1, WHOLE);
  assert_int_equal(stack_by_id(cut).depth, 3);
  assert_int_equal(enter(1, WHOLE + 1), cut);

  stack_id id = WHOLE + 1;
  for (; !stack_table_is_crowded(); id++) assert_int_equal(enter(id, 0), id);
  assert_int_equal(enter(CAPACITY, 0), 0);
  const uint64_t with_new_call[DEPTH] = {1, [DEPTH - 1] = CAPACITY};
  assert_int_equal(stack_table_enter(with_new_call, DEPTH, true), id);
  assert_int_equal(stack_table_enter(with_new_call, DEPTH, false), id);
  assert_int_equal(stack_by_id(id).depth, DEPTH);
  assert_int_equal(enter(1, 7), 7);
  assert_int_equal(enter(1, WHOLE + 2), cut);
}

static void unknown_ids_are_the_empty_stack(void **state) {
  (void)state;
  assert_int_equal(stack_by_id(0).depth, 0);
  assert_int_equal(stack_by_id((1 << STACK_ID_BITS) - 1).depth, 0);
}

static void both_ways_of_finding_a_module_agree(void **state) {
  const uintptr_t addresses[] = {(uintptr_t)enter, (uintptr_t)stdout, loader_base(),
                                 (uintptr_t)cmocka_set_message_output};
  for (size_t i = 0; i < COUNT_OF(addresses); i++) {
    struct loaded_object found, listed;
    assert_true(loader_find(addresses[i], &found));
    assert_true(loader_find_in_list(addresses[i], &listed));
    assert_ptr_equal(found.map, listed.map);
    assert_int_equal(found.start, listed.start);
    assert_int_equal(found.end, listed.end);
  }
  struct loaded_object none;
  assert_false(loader_find_in_list((uintptr_t)&state, &none));
}

static void modules_have_a_path_and_a_build_id(void **state) {
  uint32_t number = module_at((uintptr_t)stdout);
  struct module libc = module_by_number(number);
  assert_int_equal(libc.path[0], '/');
  assert_non_null(strstr(libc.path, "libc.so"));
  assert_true(libc.build_id_size > 0);
  assert_int_equal(frame_at((uintptr_t)stdout),
                   (uint64_t)number << MODULE_SHIFT | ((uintptr_t)stdout - libc.load_bias));
  assert_non_null(strstr(module_by_number(module_at((uintptr_t)enter)).path, "/test_stack_table"));
  assert_int_equal(module_at((uintptr_t)&state), 0);
}

// As in a fault handler: the first frame is the instruction.
static void a_context_is_unwound_from_its_own_frame(void **state) {
  (void)state;
  ucontext_t context;
  uint64_t here[DEPTH], there[DEPTH];
  getcontext(&context);
  uint32_t depth = stack_unwind(NULL, here, DEPTH);
  assert_true(depth > 3);
  assert_int_equal(stack_unwind(&context, there, DEPTH), depth);
  assert_int_equal(here[1], frame_at((uintptr_t)__builtin_return_address(0)));
  assert_memory_equal(here + 1, there + 1, (depth - 1) * sizeof *here);
  assert_in_range(here[0] - there[0], 1, 256);
}

int main(void) {
  os_init();
  options_init(NULL);
  guard_init(true);
  stack_table_init(CAPACITY);
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(stacks_are_kept_once_then_cut_then_refused),
      cmocka_unit_test(unknown_ids_are_the_empty_stack),
      cmocka_unit_test(both_ways_of_finding_a_module_agree),
      cmocka_unit_test(modules_have_a_path_and_a_build_id),
      cmocka_unit_test(a_context_is_unwound_from_its_own_frame),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
