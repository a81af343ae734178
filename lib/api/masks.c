#include "api/masks.h"

#include "api/next.h"
#include "base/options.h"
#include "report/turn.h"

#define SEGV SIGNAL_BIT(SIGSEGV)
#define STAND_IN SIGNAL_BIT(SIGSTKFLT)

static bool has_stand_in(uint64_t mask) {
  return mask & STAND_IN && mask & SIGNAL_BIT(SIGBUS) && debugging();
}

static uint64_t encoded(uint64_t mask) {
  return has_stand_in(mask) ? mask & ~(mask & SEGV ? SEGV : STAND_IN) : mask;
}

static uint64_t decoded(uint64_t mask) { return has_stand_in(mask) ? mask | SEGV : mask; }

// The kernel reads and writes only the first word of a set.
static uint64_t bits_of(const sigset_t *mask) { return load_word((uintptr_t)mask); }
static void set_bits(sigset_t *mask, uint64_t bits) { store_word((uintptr_t)mask, bits); }

void mask_to_kernel(sigset_t *mask) { set_bits(mask, encoded(bits_of(mask))); }
void mask_from_kernel(sigset_t *mask) { set_bits(mask, decoded(bits_of(mask))); }

static uint64_t changed(uint64_t mask, int how, uint64_t set) {
  return how == SIG_BLOCK ? mask | set : how == SIG_UNBLOCK ? mask & ~set : set;
}

typedef int mask_function(int how, const sigset_t *set, sigset_t *old);

static int change_mask(mask_function *real, int how, const sigset_t *set, sigset_t *old) {
  if (!debugging()) return real(how, set, old);
  uint64_t asked = set ? bits_of(set) : 0;
  sigset_t given = {0}, before = {0};
  set_bits(&given, how == SIG_UNBLOCK ? asked : encoded(asked));
  int result = real(how, set ? &given : NULL, &before);
  if (result != 0) return result;
  uint64_t was = bits_of(&before), reached = changed(was, how, bits_of(&given));
  uint64_t wanted = encoded(changed(decoded(was), how, asked));
  // The handler of a fault runs with SIGSEGV really blocked, and that stays.
  if (set && wanted != reached && !(reached & was & SEGV)) {
    set_bits(&given, wanted);
    real(SIG_SETMASK, &given, NULL);
  }
  if (old) set_bits(old, decoded(was));
  return 0;
}

EXPORT int pthread_sigmask(int how, const sigset_t *set, sigset_t *old) {
  return change_mask(NEXT(pthread_sigmask), how, set, old);
}

EXPORT int sigprocmask(int how, const sigset_t *set, sigset_t *old) {
  return change_mask(NEXT(sigprocmask), how, set, old);
}
