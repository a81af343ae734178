// The calls that change the signal mask, as engine/masks.h describes.
#include "engine/masks.h"
#include "elf/next.h"

static uint64_t changed(uint64_t mask, int how, uint64_t set) {
  return how == SIG_BLOCK ? mask | set : how == SIG_UNBLOCK ? mask & ~set : set;
}

typedef int mask_function(int how, const sigset_t *set, sigset_t *old);

static int change_mask(mask_function *real, int how, const sigset_t *set, sigset_t *old) {
  if (!debugging()) return real(how, set, old);
  uint64_t asked = set ? mask_bits(set) : 0;
  sigset_t given = {0}, before = {0};
  mask_set_bits(&given, how == SIG_UNBLOCK ? asked : mask_encoded(asked));
  int result = real(how, set ? &given : NULL, &before);
  if (result != 0) return result;
  uint64_t was = mask_bits(&before), reached = changed(was, how, mask_bits(&given));
  uint64_t wanted = mask_encoded(changed(mask_decoded(was), how, asked));
  // The handler of a fault runs with SIGSEGV really blocked, and that stays.
  if (set && wanted != reached && !(reached & was & SEGV_BIT)) {
    mask_set_bits(&given, wanted);
    real(SIG_SETMASK, &given, NULL);
  }
  if (old) mask_set_bits(old, mask_decoded(was));
  return 0;
}

EXPORT int pthread_sigmask(int how, const sigset_t *set, sigset_t *old) {
  return change_mask(NEXT(pthread_sigmask), how, set, old);
}

EXPORT int sigprocmask(int how, const sigset_t *set, sigset_t *old) {
  return change_mask(NEXT(sigprocmask), how, set, old);
}
