#include "inspector/answer.h"

#include "base/options.h"
#include "snapshot/array.h"
#include "trace/modules.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

_Static_assert((int)ANSWER_FRAMES >= (int)MAX_STACK_DEPTH, "a stack is sent whole");

struct answer_end answer_totals;

void answer_send(enum answer_type type, const void *record, size_t size) {
  fwrite(&(struct answer_head){type, (uint32_t)size}, sizeof(struct answer_head), 1, stdout);
  fwrite(record, size, 1, stdout);
}

void answer_finish(void) {
  ANSWER(end, &answer_totals);
  _exit(fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE);
}

void answer_fail(const char *format, ...) {
  struct answer_failure failure = {.text = ""};
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(failure.text, sizeof failure.text, format, arguments);
  va_end(arguments);
  ANSWER(failure, &failure);
  fflush(stdout);
  _exit(EXIT_FAILURE);
}

void answer_step(uint64_t total) {
  enum { STEPS_PER_RECORD = 1 << 17 };
  static uint64_t steps;
  if (++steps % STEPS_PER_RECORD != 0) return;
  ANSWER(progress, &(struct answer_progress){steps * 100 / MAX(total, steps)});
  fflush(stdout);
}

uint32_t answer_stack(stack_id id) {
  static uint32_t numbers[1 << STACK_ID_BITS];
  static uint32_t count;
  struct stack stack = stack_by_id(id < COUNT_OF(numbers) ? id : 0);
  if (stack.depth == 0) return 0;
  if (numbers[id]) return numbers[id];
  struct answer_stack record = {.site = stack.site_id, .depth = MIN(stack.depth, ANSWER_FRAMES)};
  memcpy(record.frames, stack.frames, record.depth * sizeof *stack.frames);
  ANSWER(stack, &record);
  return numbers[id] = ++count;
}

void answer_modules(void) {
  for (uint32_t number = 1; number <= module_count(); number++) {
    struct module module = module_by_number(number);
    struct region_module record = {.unloaded = module.unloaded,
                                   .load_bias = module.load_bias,
                                   .start = module.start,
                                   .end = module.end};
    record.build_id_size = (uint8_t)MIN(module.build_id_size, sizeof record.build_id);
    memcpy(record.build_id, module.build_id, record.build_id_size);
    memcpy(record.path, module.path, strnlen(module.path, sizeof record.path - 1));
    ANSWER(module, &record);
  }
}

struct answer_block answer_about(const struct error_block *block) {
  return (struct answer_block){.start = block->start,
                               .size = block->size,
                               .state = !block->start  ? BLOCK_NONE
                                        : block->freed ? BLOCK_FREED
                                                       : BLOCK_LIVE,
                               .family = block->family,
                               .guarded = block->guarded,
                               .stack = answer_stack(block->allocated_by.stack),
                               .tid = block->allocated_by.tid,
                               .free_stack = answer_stack(block->freed_by.stack),
                               .free_tid = block->freed_by.tid};
}
