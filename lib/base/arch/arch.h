// Everything that depends on the processor. Each has one header, which defines the following.
// Registers go by their DWARF numbers.
#pragma once

#include "base/compiler.h"

#include <elf.h>
#include <errno.h>
#include <linux/audit.h>
#include <signal.h>
#include <sys/syscall.h>
#include <sys/user.h>
#include <ucontext.h>

enum access { ACCESS_NONE, ACCESS_READ, ACCESS_WRITE };

typedef bool read_test(uintptr_t address);

// For a turn of a spinning loop.
static inline void arch_relax(void);
// Zeroes the first vector registers, which no call preserves and compilers use first.
static inline void arch_clear_vectors(void);
static inline long arch_system_call(long number, long a, long b, long c, long d, long e, long f);

static inline uintptr_t context_register(const ucontext_t *context, int number);
static inline enum access arch_fault_access(const ucontext_t *context);

// Stores those that a call preserves, and the stack and instruction pointers, by their numbers.
static inline void arch_read_registers(uintptr_t *registers);

// For a processor whose way back from a signal handler has no call frame information: whether `ip`
// is that, and the registers that were interrupted, or NULL.
static inline bool arch_returns_from_signal(uintptr_t ip, read_test *can_read);
static inline const ucontext_t *arch_signal_context(uintptr_t ip, uintptr_t sp,
                                                    read_test *can_read);

// The values that a faulting instruction made its address from, as far as they can be found.
struct fault_operands {
  uintptr_t pointers[2];
  bool branches_through_first; // it loads a function's address from there, and follows that
};

static inline struct fault_operands
arch_fault_operands(const siginfo_t *signal, const ucontext_t *context, read_test *can_read);

// The fewest bytes that the instruction can be touching in one piece.
static inline size_t arch_access_width(const ucontext_t *context, read_test *can_read);
// Whether SIGTRAP is to follow the next instruction. It does nothing unless ARCH_CAN_STEP.
static inline void arch_set_stepping(ucontext_t *context, bool stepping);

// The slot, as of the GOT, that the call before `return_address` goes through; 0 if that is
// unknown.
static inline uintptr_t arch_slot_of_call(uintptr_t return_address, read_test *can_read);

// The address that a function started by makecontext returns to; 0 if it is not kept on the stack.
static inline uintptr_t arch_caller_of_fibers(__typeof__(makecontext) *make);

// Each has a system call made again that failed with EINTR because we stopped its thread: by a
// signal, or by ptrace. The second returns whether it changed the registers.
static inline void arch_restart_after_signal(ucontext_t *context, long call);
static inline bool arch_restart_after_trace(struct user_regs_struct *registers);
static inline uintptr_t arch_traced_stack_pointer(const struct user_regs_struct *registers);

// Besides those:
//   ARCH_AUDIT            what a seccomp filter knows it by
//   ARCH_PRESERVED        the registers that a call preserves
//   ARCH_PROBES           the code of HotSpot's SafeFetch, each form as a length and bytes
//   ARCH_CALL_ON_STACK    the instructions of (argument, function, top), with a frame pointer
//   LARGEST_OS_PAGE       the largest size of page that a kernel may use
//   REGISTER_FP, _SP, _IP and _COUNT, RED_ZONE_BYTES, and ptrace's VECTOR_REGISTERS
#if defined(__x86_64__)
#include "base/arch/x86_64.h"
#elif defined(__aarch64__)
#include "base/arch/aarch64.h"
#else
#error "Heapward supports x86-64 and aarch64."
#endif
