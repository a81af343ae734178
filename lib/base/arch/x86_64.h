// What base/arch/arch.h asks for, on x86-64.
#pragma once

#define ARCH_AUDIT AUDIT_ARCH_X86_64
#define ARCH_PRESERVED 3, 6, 12, 13, 14, 15
#define ARCH_PROBES                                                                                \
  {8, "\x48\x8b\x07\xc3\x48\x89\xf0\xc3"}, { 6, "\x8b\x07\xc3\x89\xf0\xc3" }
#define ARCH_CALL_ON_STACK                                                                         \
  "push %rbp\n"                                                                                    \
  ".cfi_def_cfa_offset 16\n"                                                                       \
  ".cfi_offset %rbp, -16\n"                                                                        \
  "mov %rsp, %rbp\n"                                                                               \
  ".cfi_def_cfa_register %rbp\n"                                                                   \
  "mov %rdx, %rsp\n"                                                                               \
  "call *%rsi\n"                                                                                   \
  "leave\n"                                                                                        \
  ".cfi_def_cfa %rsp, 8\n"                                                                         \
  "ret\n"

enum { REGISTER_FP = 6, REGISTER_SP = 7, REGISTER_IP = 16, REGISTER_COUNT };
enum { LARGEST_OS_PAGE = 4096 };
enum { RED_ZONE_BYTES = 128, VECTOR_REGISTERS = NT_X86_XSTATE };

static inline void arch_relax(void) { __builtin_ia32_pause(); }

static inline long arch_system_call(long number, long a, long b, long c, long d, long e, long f) {
  register long r10 __asm__("r10") = d;
  register long r8 __asm__("r8") = e;
  register long r9 __asm__("r9") = f;
  __asm__ volatile("syscall"
                   : "+a"(number)
                   : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
                   : "rcx", "r11", "memory");
  return number;
}

static inline uintptr_t context_register(const ucontext_t *context, int number) {
  static const uint8_t places[REGISTER_COUNT] = {
      REG_RAX, REG_RDX, REG_RCX, REG_RBX, REG_RSI, REG_RDI, REG_RBP, REG_RSP, REG_R8,
      REG_R9,  REG_R10, REG_R11, REG_R12, REG_R13, REG_R14, REG_R15, REG_RIP};
  return (uintptr_t)context->uc_mcontext.gregs[places[number]];
}

static inline enum access arch_fault_access(const ucontext_t *context) {
  enum { BY_WRITE = 2, BY_FETCH = 16 };
  greg_t cause = context->uc_mcontext.gregs[REG_ERR];
  return cause & BY_FETCH ? ACCESS_NONE : cause & BY_WRITE ? ACCESS_WRITE : ACCESS_READ;
}

// NOLINTNEXTLINE(readability-non-const-parameter): the instructions write there
ALWAYS_INLINE void arch_read_registers(uintptr_t *registers) {
  __asm__ volatile("mov %%rbx, 24(%0)\n mov %%rbp, 48(%0)\n mov %%rsp, 56(%0)\n"
                   "mov %%r12, 96(%0)\n mov %%r13, 104(%0)\n mov %%r14, 112(%0)\n"
                   "mov %%r15, 120(%0)\n lea 0(%%rip), %%rax\n mov %%rax, 128(%0)"
                   :
                   : "r"(registers)
                   : "rax", "memory");
}

static inline bool arch_returns_from_signal(uintptr_t ip, read_test *can_read) {
  (void)ip, (void)can_read;
  return false;
}

static inline const ucontext_t *arch_signal_context(uintptr_t ip, uintptr_t sp,
                                                    read_test *can_read) {
  (void)ip, (void)sp, (void)can_read;
  return NULL;
}

// Instructions number the registers differently from DWARF.
static inline uintptr_t encoded_register(const ucontext_t *context, unsigned number) {
  static const uint8_t low_eight[] = {0, 2, 1, 3, 7, 6, 4, 5};
  return context_register(context, number < COUNT_OF(low_eight) ? low_eight[number] : (int)number);
}

static inline bool is_legacy_prefix(uint8_t byte) {
  return (byte & 0xe7) == 0x26 || (byte & 0xfc) == 0x64 || byte == 0xf0 || (byte & 0xfe) == 0xf2;
}

// The kernel gives no address for a pointer that is not canonical, so this decodes the operand.
static inline struct fault_operands
arch_fault_operands(const siginfo_t *signal, const ucontext_t *context, read_test *can_read) {
  enum { REX = 0x40, REX_BASE = 1, REX_INDEX = 2, VEX2 = 0xc5, VEX3 = 0xc4, EVEX = 0x62 };
  enum { ESCAPE = 0x0f, MOVS = 0xa4, SCAS = 0xaf, RET = 0xc3, BRANCH = 0xff, LONGEST = 15 };
  enum { HAS_SIB = 4, NO_BASE = 5, IN_REGISTER = 3, RSI = 6, RDI = 7 };
  struct fault_operands found = {0};
  const uint8_t *at = (const uint8_t *)context_register(context, REGISTER_IP);
  if (signal->si_code != SI_KERNEL || !can_read((uintptr_t)at) ||
      !can_read((uintptr_t)at + LONGEST))
    return found;

  while (is_legacy_prefix(*at)) at++;
  unsigned extension = (*at & 0xf0) == REX ? *at++ : 0;
  uint8_t first = *at++;
  if (first == RET) return found;
  if (first >= MOVS && first <= SCAS)
    return (struct fault_operands){
        .pointers = {encoded_register(context, RSI), encoded_register(context, RDI)}};
  if (first == VEX3 || first == EVEX) extension = ~(unsigned)*at >> 5;
  if (first == ESCAPE) at += (*at & 0xfd) == 0x38 ? 2 : 1;
  at += first == VEX2 ? 2 : first == VEX3 ? 3 : first == EVEX ? 4 : 0;

  unsigned mode = at[0] >> 6, base = at[0] & 7;
  if (mode == IN_REGISTER && first != BRANCH) return found;
  if (mode != IN_REGISTER && base == HAS_SIB) {
    found.pointers[1] = encoded_register(context, (at[1] >> 3 & 7) | (extension & REX_INDEX) << 2);
    base = at[1] & 7;
  }
  if (mode != 0 || base != NO_BASE)
    found.pointers[0] = encoded_register(context, base | (extension & REX_BASE) << 3);
  found.branches_through_first = first == BRANCH;
  return found;
}

enum { ARCH_CAN_STEP = true };

static inline void arch_set_stepping(ucontext_t *context, bool stepping) {
  enum { TRAP_FLAG = 0x100 };
  greg_t *flags = &context->uc_mcontext.gregs[REG_EFL];
  *flags = stepping ? *flags | TRAP_FLAG : *flags & ~TRAP_FLAG;
}

// For the opcode after 0x0f. `prefix` is 0, 0x66, 0xf3 or 0xf2.
static inline size_t two_byte_width(uint8_t opcode, uint8_t prefix, size_t operand) {
  if (opcode == 0xb7 || opcode == 0xbf) return 2;                             // movzx, movsx
  if (opcode >> 4 == 4 || opcode == 0xaf || opcode == 0xb1 || opcode == 0xc1) // cmov, imul, atomics
    return operand;
  if (opcode == 0x10 || opcode == 0x11 || opcode == 0x58 || opcode == 0x59 || opcode >> 2 == 0x17)
    return prefix == 0xf3 ? 4 : prefix == 0xf2 ? 8 : 16; // moves and arithmetic of floats
  if (opcode == 0x28 || opcode == 0x29 || opcode == 0x6f || opcode == 0x7f)
    return opcode > 0x29 && !prefix ? 8 : 16;
  if (opcode == 0x6e || opcode == 0x7e) return prefix == 0xf3 || operand == 8 ? 8 : 4; // movd, movq
  return opcode == 0xd6 || (opcode & 0xfa) == 0x12 ? 8 : 1; // halves of a vector
}

// Only the usual opcodes are known. The rest, masked ones among them, count as one byte.
static inline size_t arch_access_width(const ucontext_t *context, read_test *can_read) {
  enum { REX = 0x40, REX_WIDE = 8, VEX2 = 0xc5, VEX3 = 0xc4, ESCAPE = 0x0f, LONGEST = 15 };
  static const uint8_t vector_prefixes[] = {0, 0x66, 0xf3, 0xf2};
  const uint8_t *at = (const uint8_t *)context_register(context, REGISTER_IP);
  if (!can_read((uintptr_t)at) || !can_read((uintptr_t)at + LONGEST)) return 1;
  size_t operand = 4;
  uint8_t prefix = 0;
  for (; is_legacy_prefix(*at); at++) {
    if (*at == 0x66) operand = 2;
    if (*at > 0xf0 || (*at == 0x66 && !prefix)) prefix = *at;
  }
  if ((*at & 0xf0) == REX && *at++ & REX_WIDE) operand = 8;
  uint8_t opcode = *at++;
  if (opcode == ESCAPE) return two_byte_width(*at, prefix, operand);
  if (opcode == VEX2) return two_byte_width(at[1], vector_prefixes[at[0] & 3], 1);
  if (opcode == VEX3)
    return (at[0] & 0x1f) == 1 ? two_byte_width(at[2], vector_prefixes[at[1] & 3], 1) : 1;
  if (opcode == 0x63) return min_size(operand, 4); // movsxd
  // In these, the lowest bit chooses between a byte and the operand's size.
  bool is_sized = (opcode < 0x40 && (opcode & 7) < 4) || (opcode >= 0x80 && opcode <= 0x8b) ||
                  (opcode >= 0xa4 && opcode <= 0xaf) || opcode == 0x69 || opcode == 0x6b ||
                  opcode == 0xc7 || opcode == 0xf7 || opcode == 0xff;
  return is_sized && opcode & 1 ? operand : 1;
}

// The address that the four bytes before `end` give, relative to it.
static inline const uint8_t *relative_target(const uint8_t *end) {
  int32_t distance;
  __builtin_memcpy(&distance, end - sizeof distance, sizeof distance);
  return end + distance;
}

static inline uintptr_t arch_slot_of_call(uintptr_t return_address, read_test *can_read) {
  enum { CALL = 0xe8, INDIRECT = 0xff, CALL_SLOT = 0x15, JUMP_SLOT = 0x25, BND = 0xf2 };
  enum { CALL_BYTES = 6, LONGEST_STUB = 11, ENDBR64_BYTES = 4 };
  const uint8_t *end = (const uint8_t *)return_address;
  if (!can_read(return_address - CALL_BYTES) || !can_read(return_address - 1)) return 0;
  if (end[-5] != CALL)
    return end[-6] == INDIRECT && end[-5] == CALL_SLOT ? (uintptr_t)relative_target(end) : 0;

  const uint8_t *stub = relative_target(end);
  if (!can_read((uintptr_t)stub) || !can_read((uintptr_t)stub + LONGEST_STUB - 1)) return 0;
  if ((uint32_t)load_word((uintptr_t)stub) == 0xfa1e0ff3) stub += ENDBR64_BYTES;
  if (*stub == BND) stub++;
  return stub[0] == INDIRECT && stub[1] == JUMP_SLOT ? (uintptr_t)relative_target(stub + CALL_BYTES)
                                                     : 0;
}

static inline uintptr_t arch_caller_of_fibers(__typeof__(makecontext) *make) {
  static uintptr_t stack[16];
  static ucontext_t fiber = {.uc_stack = {.ss_sp = stack, .ss_size = sizeof stack}};
  make(&fiber, arch_relax, 0);
  return load_word((uintptr_t)fiber.uc_mcontext.gregs[REG_RSP]);
}

static inline void arch_restart_after_signal(ucontext_t *context, long call) {
  enum { SYSCALL_BYTES = 2 };
  greg_t *registers = context->uc_mcontext.gregs;
  if (registers[REG_RAX] != -EINTR || call == SYS_close) return;
  registers[REG_RAX] = call;
  registers[REG_RIP] -= SYSCALL_BYTES;
}

static inline bool arch_restart_after_trace(struct user_regs_struct *registers) {
  enum { RESTART_UNLESS_HANDLED = 514 };
  long call = (long)registers->orig_rax;
  if (call < 0 || call == SYS_close || (long)registers->rax != -EINTR) return false;
  registers->rax = (unsigned long)-RESTART_UNLESS_HANDLED;
  return true;
}

static inline uintptr_t arch_traced_stack_pointer(const struct user_regs_struct *registers) {
  return registers->rsp;
}

static inline void arch_clear_vectors(void) {
  __asm__ volatile(".irp n,0,1,2,3,4,5,6,7\n pxor %%xmm\\n, %%xmm\\n\n .endr" ::
                       : "xmm0", "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6", "xmm7");
}
