#include "trace/unwinder.h"

#include "trace/cfi.h"
#include "trace/extent.h"
#include "trace/modules.h"

// DW_OP_*, as far as compilers, linkers and hand-written code use them to describe frames.
enum {
  OP_LOAD = 0x06,
  OP_FIRST_CONSTANT = 0x08,
  OP_LAST_CONSTANT = 0x0f,
  OP_UNSIGNED,
  OP_SIGNED,
  OP_DUPLICATE,
  OP_DROP,
  OP_AND = 0x1a,
  OP_MINUS = 0x1c,
  OP_TIMES = 0x1e,
  OP_OR = 0x21,
  OP_PLUS,
  OP_PLUS_CONSTANT,
  OP_SHIFT_LEFT,
  OP_AT_LEAST = 0x2a,
  OP_LITERAL = 0x30,
  OP_REGISTER = 0x70,
  OPS_IN_A_RUN = 32,
};

enum { DEEPEST_EXPRESSION = 16 };

// The one unwinding in progress, which is too big for a small stack.
static struct {
  uintptr_t registers[REGISTER_COUNT], callers[REGISTER_COUNT];
  uintptr_t values[DEEPEST_EXPRESSION];
  size_t depth;
  uintptr_t readable_page;
  bool failed;
} now;

static uintptr_t fail(void) {
  now.failed = true;
  return 0;
}

static uintptr_t load(uintptr_t address) {
  uintptr_t page = align_down(address, os_page_size);
  if (!address || address % sizeof address ||
      (page != now.readable_page && !stack_can_be_read(address)))
    return fail();
  now.readable_page = page;
  return load_word(address);
}

static uintptr_t register_value(uint64_t number) {
  return number < REGISTER_COUNT ? now.registers[number] : fail();
}

static uintptr_t pop(void) { return now.depth > 0 ? now.values[--now.depth] : fail(); }

static void push(uintptr_t value) {
  if (now.depth < DEEPEST_EXPRESSION)
    now.values[now.depth++] = value;
  else
    fail();
}

static uintptr_t combine(uint8_t operation) {
  uintptr_t right = pop(), left = pop();
  switch (operation) {
  case OP_AND: return left & right;
  case OP_OR: return left | right;
  case OP_PLUS: return left + right;
  case OP_MINUS: return left - right;
  case OP_TIMES: return left * right;
  case OP_SHIFT_LEFT: return left << right % 64;
  case OP_AT_LEAST: return (intptr_t)left >= (intptr_t)right;
  default: return fail();
  }
}

static uintptr_t result_of(uint8_t operation, struct reader *code) {
  if (operation >= OP_REGISTER && operation < OP_REGISTER + OPS_IN_A_RUN)
    return register_value(operation - OP_REGISTER) + (uintptr_t)read_sleb(code);
  if (operation >= OP_LITERAL && operation < OP_LITERAL + OPS_IN_A_RUN)
    return operation - OP_LITERAL;
  if (operation >= OP_FIRST_CONSTANT && operation <= OP_LAST_CONSTANT) {
    size_t size = 1U << (operation - OP_FIRST_CONSTANT) / 2;
    return operation % 2 ? (uintptr_t)read_signed(code, size) : read_unsigned(code, size);
  }
  switch (operation) {
  case OP_UNSIGNED:
  case OP_SIGNED: return read_leb128(code, operation == OP_SIGNED);
  case OP_LOAD: return load(pop());
  case OP_PLUS_CONSTANT: return pop() + read_uleb(code);
  case OP_DUPLICATE: return now.depth > 0 ? now.values[now.depth - 1] : fail();
  case OP_DROP: pop(); return pop();
  default: return combine(operation);
  }
}

static uintptr_t evaluate(const struct cfi_rule *rule, uintptr_t cfa) {
  struct reader code = cfi_expression(rule);
  now.depth = 0;
  push(cfa);
  while (reader_has_more(&code) && !now.failed) push(result_of(read_byte(&code), &code));
  return code.failed ? fail() : pop();
}

static uintptr_t callers_value(const struct cfi_rule *rule, uintptr_t own, uintptr_t cfa) {
  switch (rule->place) {
  case CFI_UNCHANGED: return own;
  case CFI_UNDEFINED: return 0;
  case CFI_AT_OFFSET: return load(cfa + (uintptr_t)rule->value);
  case CFI_IS_OFFSET: return cfa + (uintptr_t)rule->value;
  case CFI_IN_REGISTER: return register_value((uint64_t)rule->value);
  case CFI_AT_EXPRESSION: return load(evaluate(rule, cfa));
  case CFI_IS_EXPRESSION: return evaluate(rule, cfa);
  }
  return fail();
}

static void step(const struct cfi_row *row) {
  uintptr_t cfa = row->cfa.place == CFI_IS_EXPRESSION
                      ? evaluate(&row->cfa, 0)
                      : register_value(row->cfa_register) + (uintptr_t)row->cfa.value;
  for (int i = 0; i < REGISTER_COUNT; i++)
    now.callers[i] =
        callers_value(&row->registers[i], i == REGISTER_SP ? cfa : now.registers[i], cfa);
  now.callers[REGISTER_IP] = now.callers[row->return_register];
  for (int i = 0; i < REGISTER_COUNT; i++) now.registers[i] = now.callers[i];
}

static void take_registers(const ucontext_t *context) {
  for (int i = 0; i < REGISTER_COUNT; i++) now.registers[i] = context_register(context, i);
}

void unwinder_walk(const ucontext_t *context, struct frames *frames) {
  if (context)
    take_registers(context);
  else
    arch_read_registers(now.registers);
  now.failed = false;
  now.readable_page = 1;
  bool interrupted = true;
  for (uint32_t steps = frames->capacity + MAX_OWN_FRAMES; !now.failed && steps > 0; steps--) {
    // An interrupted instruction is recorded like a return address just behind it.
    uintptr_t ip = code_address(now.registers[REGISTER_IP]) + interrupted,
              sp = now.registers[REGISTER_SP];
    if (ip == 0 || (!frames_skips(frames, sp) && !frames_add(frames, ip, frame_at_locked(ip))))
      break;
    const ucontext_t *saved = arch_signal_context(ip - interrupted, sp, os_can_read);
    const struct cfi_row *row = saved ? NULL : cfi_find(ip - 1);
    if (!saved && !row) break;
    if (saved)
      take_registers(saved);
    else
      step(row);
    interrupted = saved || row->is_signal_frame;
  }
}

// Whether the expression is the frame pointer plus an offset, and then a load or nothing.
static bool is_from_fp(const struct cfi_rule *rule, bool loads, int32_t *offset) {
  struct reader code = cfi_expression(rule);
  if (read_byte(&code) != OP_REGISTER + REGISTER_FP) return false;
  *offset = (int32_t)read_sleb(&code);
  return (!loads || read_byte(&code) == OP_LOAD) && !code.failed && code.at == code.end;
}

static struct rule rule_from(const struct cfi_row *row) {
  const struct rule opaque = {.flags = RULE_OPAQUE};
  const struct cfi_rule *ip = &row->registers[row->return_register],
                        *fp = &row->registers[REGISTER_FP];
  if (ip->place == CFI_UNDEFINED) return (struct rule){.flags = RULE_OUTERMOST};
  if (row->is_signal_frame || ip->place != CFI_AT_OFFSET ||
      row->registers[REGISTER_SP].place != CFI_UNCHANGED)
    return opaque;

  struct rule rule = {.flags = fp->place == CFI_UNCHANGED ? 0U : RULE_RESTORES_FP};
  if (row->cfa.place == CFI_IS_EXPRESSION) {
    rule.flags |= RULE_FROM_FP | RULE_LOADS_SP;
    rule.ip_offset = (int32_t)ip->value;
    bool fp_fits = fp->place == CFI_UNCHANGED ||
                   (fp->place == CFI_AT_EXPRESSION && is_from_fp(fp, false, &rule.fp_offset));
    return fp_fits && is_from_fp(&row->cfa, true, &rule.sp_offset) ? rule : opaque;
  }
  if ((row->cfa_register != REGISTER_SP && row->cfa_register != REGISTER_FP) ||
      (fp->place != CFI_UNCHANGED && fp->place != CFI_AT_OFFSET) ||
      row->cfa.value != (int32_t)row->cfa.value)
    return opaque;
  if (row->cfa_register == REGISTER_FP) rule.flags |= RULE_FROM_FP;
  rule.sp_offset = (int32_t)row->cfa.value;
  rule.ip_offset = (int32_t)(row->cfa.value + ip->value);
  rule.fp_offset = (int32_t)(row->cfa.value + fp->value);
  return rule;
}

struct rule unwinder_learn_rule(uintptr_t return_address) {
  if (arch_returns_from_signal(return_address, os_can_read))
    return (struct rule){.flags = RULE_OPAQUE};
  const struct cfi_row *row = cfi_find(return_address - 1);
  return row ? rule_from(row) : (struct rule){.flags = RULE_NO_DATA};
}
