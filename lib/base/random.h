// Secrets come from ChaCha20, seeded once by the kernel. Shuffling uses a quick generator that is
// seeded from it.
#pragma once

#include "base/lock.h"

struct random {
  uint32_t key[8];
  uint64_t counter;
  uint32_t output[16];
  uint32_t unread; // words left at the start of `output`
};

void random_init(void);
void random_across_fork(enum fork_stage stage);

// Starts an independent stream for one user at a time.
void random_split(struct random *stream);
uint64_t random_next(struct random *stream);

// Fit for order and sampling, never for keys.
static inline uint64_t random_quick(uint64_t *state) {
  *state += UINT64_C(0x9e3779b97f4a7c15);
  __uint128_t product = (__uint128_t)*state * (*state ^ UINT64_C(0xd1342543de82ef95));
  return (uint64_t)(product >> 64) ^ (uint64_t)product;
}
