// What unwinding has to know about the processor. Registers go by their DWARF numbers.
#pragma once

#include "base/compiler.h"

#include <ucontext.h>

#if defined(__x86_64__)

#define MACHINE_NAME "x86_64"
enum { REGISTER_FP = 6, REGISTER_SP = 7, REGISTER_IP = 16, REGISTER_COUNT };

static inline uintptr_t context_register(const ucontext_t *context, int number) {
  static const uint8_t places[REGISTER_COUNT] = {
      REG_RAX, REG_RDX, REG_RCX, REG_RBX, REG_RSI, REG_RDI, REG_RBP, REG_RSP, REG_R8,
      REG_R9,  REG_R10, REG_R11, REG_R12, REG_R13, REG_R14, REG_R15, REG_RIP};
  return (uintptr_t)context->uc_mcontext.gregs[places[number]];
}

#elif defined(__aarch64__)

#define MACHINE_NAME "aarch64"
enum { REGISTER_FP = 29, REGISTER_SP = 31, REGISTER_IP, REGISTER_COUNT };

static inline uintptr_t context_register(const ucontext_t *context, int number) {
  if (number == REGISTER_IP) return context->uc_mcontext.pc;
  return number == REGISTER_SP ? context->uc_mcontext.sp : context->uc_mcontext.regs[number];
}

#else
#error "Heapward supports x86-64 and aarch64."
#endif
