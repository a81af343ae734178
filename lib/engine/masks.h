// A fault while SIGSEGV is blocked ends the process without a report, and threads and handlers
// often block every signal. So when debugging, SIGSEGV is left out of such a mask.
//
// The program still reads back what it set. The kernel's mask itself has to carry that, since
// masks are inherited and restored behind our back: SIGSTKFLT, which Linux never sends, stands in
// for SIGSEGV in any mask that has SIGBUS.
#pragma once

#include "base/options.h"
#include "base/os/signals.h"

#include <signal.h>

#define SEGV_BIT SIGNAL_BIT(SIGSEGV)
#define STAND_IN_BIT SIGNAL_BIT(SIGSTKFLT)

static inline bool has_stand_in(uint64_t mask) {
  return mask & STAND_IN_BIT && mask & SIGNAL_BIT(SIGBUS) && debugging();
}

static inline uint64_t mask_encoded(uint64_t mask) {
  return has_stand_in(mask) ? mask & ~(mask & SEGV_BIT ? SEGV_BIT : STAND_IN_BIT) : mask;
}

static inline uint64_t mask_decoded(uint64_t mask) {
  return has_stand_in(mask) ? mask | SEGV_BIT : mask;
}

// The kernel reads and writes only the first word of a set.
static inline uint64_t mask_bits(const sigset_t *mask) { return load_word((uintptr_t)mask); }
static inline void mask_set_bits(sigset_t *mask, uint64_t bits) {
  store_word((uintptr_t)mask, bits);
}

static inline void mask_to_kernel(sigset_t *mask) {
  mask_set_bits(mask, mask_encoded(mask_bits(mask)));
}
static inline void mask_from_kernel(sigset_t *mask) {
  mask_set_bits(mask, mask_decoded(mask_bits(mask)));
}
