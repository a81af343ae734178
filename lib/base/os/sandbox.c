#include "base/os/sandbox.h"

#include "base/arch/arch.h"

#include <linux/seccomp.h>
#include <sys/mman.h>

bool sandboxed;
static bool expected;
static struct sandbox_filter *filters;

void sandbox_expect(void) {
  store_relaxed(&expected, true);
  store_relaxed(&sandboxed, true);
}

void sandbox_add(struct sandbox_filter *copy) {
  copy->next = load_relaxed(&filters);
  while (!compare_and_swap(&filters, &copy->next, copy)) continue;
  store_relaxed(&sandboxed, true);
}

static uint32_t calculate(uint16_t operation, uint32_t left, uint32_t right) {
  switch (operation) {
  case BPF_ADD: return left + right;
  case BPF_SUB: return left - right;
  case BPF_MUL: return left * right;
  case BPF_DIV: return right ? left / right : 0;
  case BPF_AND: return left & right;
  case BPF_OR: return left | right;
  case BPF_XOR: return left ^ right;
  case BPF_LSH: return left << right % 32;
  case BPF_RSH: return left >> right % 32;
  default: return -left;
  }
}

static uint32_t jump(struct sock_filter step, uint32_t left, uint32_t right) {
  switch (BPF_OP(step.code)) {
  case BPF_JA: return step.k;
  case BPF_JEQ: return left == right ? step.jt : step.jf;
  case BPF_JGT: return left > right ? step.jt : step.jf;
  case BPF_JGE: return left >= right ? step.jt : step.jf;
  default: return left & right ? step.jt : step.jf;
  }
}

static uint32_t fetch(struct sock_filter step, const struct seccomp_data *call,
                      const uint32_t *memory) {
  uint32_t word = step.k;
  if (BPF_MODE(step.code) == BPF_MEM) word = memory[step.k % BPF_MEMWORDS];
  if (BPF_MODE(step.code) == BPF_LEN) word = sizeof *call;
  if (BPF_MODE(step.code) == BPF_ABS && step.k <= sizeof *call - sizeof word)
    __builtin_memcpy(&word, (const char *)call + step.k, sizeof word);
  return word;
}

// Classic BPF jumps only forwards.
static uint32_t run(const struct sandbox_filter *filter, const struct seccomp_data *call) {
  uint32_t a = 0, x = 0, memory[BPF_MEMWORDS] = {0};
  for (size_t at = 0; at < filter->length; at++) {
    struct sock_filter step = filter->code[at];
    uint32_t operand = BPF_SRC(step.code) == BPF_X ? x : step.k;
    switch (BPF_CLASS(step.code)) {
    case BPF_LD: a = fetch(step, call, memory); break;
    case BPF_LDX: x = fetch(step, call, memory); break;
    case BPF_ST: memory[step.k % BPF_MEMWORDS] = a; break;
    case BPF_STX: memory[step.k % BPF_MEMWORDS] = x; break;
    case BPF_ALU: a = calculate(BPF_OP(step.code), a, operand); break;
    case BPF_JMP: at += jump(step, a, operand); break;
    case BPF_RET: return BPF_RVAL(step.code) == BPF_A ? a : step.k;
    default: a = x = BPF_MISCOP(step.code) == BPF_TAX ? a : x;
    }
  }
  return SECCOMP_RET_KILL;
}

static bool is_glibcs(long number, const long arguments[6]) {
  return number == SYS_mmap || number == SYS_munmap || number == SYS_mremap ||
         number == SYS_mprotect || number == SYS_futex ||
         (number == SYS_madvise && arguments[2] == MADV_DONTNEED);
}

bool sandbox_permits(long number, const long arguments[6]) {
  // By then the process is ending or has a report to make, and there is no other way.
  if (number == SYS_write || number == SYS_exit_group) return true;
  struct seccomp_data call = {
      .nr = (int)number, .arch = ARCH_AUDIT, .instruction_pointer = (uintptr_t)sandbox_permits};
  for (size_t i = 0; i < COUNT_OF(call.args); i++) call.args[i] = (uint64_t)arguments[i];
  bool seen = false;
  // Acquire pairs with the swap in sandbox_add.
  for (const struct sandbox_filter *filter = load_acquire(&filters); filter;
       filter = filter->next) {
    if (load_relaxed(&filter->failed)) continue;
    uint32_t action = run(filter, &call) & SECCOMP_RET_ACTION_FULL;
    if (action != SECCOMP_RET_ALLOW && action != SECCOMP_RET_LOG) return false;
    seen = true;
  }
  return seen || !load_relaxed(&expected) || is_glibcs(number, arguments);
}
