// What base/arch/arch.h asks for, on aarch64.
#pragma once

#define ARCH_AUDIT AUDIT_ARCH_AARCH64
#define ARCH_PRESERVED 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 72, 73, 74, 75, 76, 77, 78, 79
#define ARCH_PROBES                                                                                \
  {16, "\x00\x00\x40\xf9\xc0\x03\x5f\xd6\xe0\x03\x01\xaa\xc0\x03\x5f\xd6"}, {                      \
    16, "\x00\x00\x40\xb9\xc0\x03\x5f\xd6\xe0\x03\x01\xaa\xc0\x03\x5f\xd6"                         \
  }
#define ARCH_CALL_ON_STACK                                                                         \
  "stp x29, x30, [sp, -16]!\n"                                                                     \
  "mov x29, sp\n"                                                                                  \
  ".cfi_def_cfa x29, 16\n"                                                                         \
  ".cfi_offset x29, -16\n"                                                                         \
  ".cfi_offset x30, -8\n"                                                                          \
  "mov sp, x2\n"                                                                                   \
  "blr x1\n"                                                                                       \
  "mov sp, x29\n"                                                                                  \
  "ldp x29, x30, [sp], 16\n"                                                                       \
  ".cfi_def_cfa sp, 0\n"                                                                           \
  ".cfi_restore x29\n"                                                                             \
  ".cfi_restore x30\n"                                                                             \
  "ret\n"

enum { REGISTER_FP = 29, REGISTER_SP = 31, REGISTER_IP, REGISTER_COUNT };
enum { LARGEST_OS_PAGE = 65536 };
enum { RED_ZONE_BYTES = 0, VECTOR_REGISTERS = NT_ARM_SVE };

static inline void arch_relax(void) { __asm__ volatile("yield"); }

static inline long arch_system_call(long number, long a, long b, long c, long d, long e, long f) {
  register long x8 __asm__("x8") = number;
  register long x0 __asm__("x0") = a;
  register long x1 __asm__("x1") = b;
  register long x2 __asm__("x2") = c;
  register long x3 __asm__("x3") = d;
  register long x4 __asm__("x4") = e;
  register long x5 __asm__("x5") = f;
  __asm__ volatile("svc 0"
                   : "+r"(x0)
                   : "r"(x8), "r"(x1), "r"(x2), "r"(x3), "r"(x4), "r"(x5)
                   : "memory");
  return x0;
}

static inline uintptr_t context_register(const ucontext_t *context, int number) {
  if (number == REGISTER_IP) return context->uc_mcontext.pc;
  return number == REGISTER_SP ? context->uc_mcontext.sp : context->uc_mcontext.regs[number];
}

// The syndrome register is in one of the records that follow the general registers.
static inline enum access arch_fault_access(const ucontext_t *context) {
  enum { WRITE_NOT_READ = 1 << 6 };
  const unsigned char *at = context->uc_mcontext.__reserved;
  for (const struct _aarch64_ctx *head; (head = (const void *)at)->magic; at += head->size)
    if (head->magic == ESR_MAGIC)
      return ((const struct esr_context *)head)->esr & WRITE_NOT_READ ? ACCESS_WRITE : ACCESS_READ;
  return ACCESS_NONE;
}

// NOLINTNEXTLINE(readability-non-const-parameter): the instructions write there
ALWAYS_INLINE void arch_read_registers(uintptr_t *registers) {
  __asm__ volatile("stp x19, x20, [%0, 152]\n stp x21, x22, [%0, 168]\n stp x23, x24, [%0, 184]\n"
                   "stp x25, x26, [%0, 200]\n stp x27, x28, [%0, 216]\n stp x29, x30, [%0, 232]\n"
                   "mov x9, sp\n adr x10, .\n stp x9, x10, [%0, 248]"
                   :
                   : "r"(registers)
                   : "x9", "x10", "memory");
}

// mov x8, #SYS_rt_sigreturn; svc #0
static inline bool arch_returns_from_signal(uintptr_t ip, read_test *can_read) {
  return can_read(ip) && can_read(ip + 7) && load_word(ip) == UINT64_C(0xd4000001d2801168);
}

static inline const ucontext_t *arch_signal_context(uintptr_t ip, uintptr_t sp,
                                                    read_test *can_read) {
  const ucontext_t *context = (const ucontext_t *)(sp + sizeof(siginfo_t));
  bool found = arch_returns_from_signal(ip, can_read) && can_read((uintptr_t)context) &&
               can_read((uintptr_t)&context->uc_mcontext.pc);
  return found ? context : NULL;
}

static inline struct fault_operands
arch_fault_operands(const siginfo_t *signal, const ucontext_t *context, read_test *can_read) {
  (void)context, (void)can_read;
  return (struct fault_operands){
      .pointers = {signal->si_code == SEGV_MAPERR ? (uintptr_t)signal->si_addr : 0}};
}

// Only a tracer can step this processor.
enum { ARCH_CAN_STEP = false };

static inline size_t arch_access_width(const ucontext_t *context, read_test *can_read) {
  (void)context, (void)can_read;
  return 1;
}

static inline void arch_set_stepping(ucontext_t *context, bool stepping) {
  (void)context, (void)stepping;
}

static inline uintptr_t arch_slot_of_call(uintptr_t return_address, read_test *can_read) {
  (void)return_address, (void)can_read;
  return 0;
}

static inline uintptr_t arch_caller_of_fibers(__typeof__(makecontext) *make) {
  (void)make;
  return 0;
}

// Neither can be done: the call's first argument has been overwritten by its result.
static inline void arch_restart_after_signal(ucontext_t *context, long call) {
  (void)context, (void)call;
}

static inline bool arch_restart_after_trace(struct user_regs_struct *registers) {
  (void)registers;
  return false;
}

static inline uintptr_t arch_traced_stack_pointer(const struct user_regs_struct *registers) {
  return registers->sp;
}

static inline void arch_clear_vectors(void) {
  __asm__ volatile(".irp n,0,1,2,3,4,5,6,7\n movi v\\n\\().2d, #0\n .endr" ::
                       : "v0", "v1", "v2", "v3", "v4", "v5", "v6", "v7");
}
