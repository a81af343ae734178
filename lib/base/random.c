#include "base/random.h"

#include "base/os/os.h"

#include <sys/auxv.h>
#include <sys/random.h>

enum { DOUBLE_ROUNDS = 10, BLOCK_WORDS = 16, KEY_WORDS = 8, AUXV_RANDOM_BYTES = 16 };

static struct lock root_lock;
static struct random root;

static uint32_t rotated(uint32_t word, unsigned bits) { return word << bits | word >> (32 - bits); }

ALWAYS_INLINE void quarter_round(uint32_t *x, size_t a, size_t b, size_t c, size_t d) {
  x[d] = rotated(x[d] ^ (x[a] += x[b]), 16);
  x[b] = rotated(x[b] ^ (x[c] += x[d]), 12);
  x[d] = rotated(x[d] ^ (x[a] += x[b]), 8);
  x[b] = rotated(x[b] ^ (x[c] += x[d]), 7);
}

static void refill(struct random *stream) {
  uint32_t input[BLOCK_WORDS] = {0x61707865, 0x3320646e, 0x79622d32, 0x6b206574};
  uint32_t x[BLOCK_WORDS];
  for (size_t i = 0; i < KEY_WORDS; i++) input[4 + i] = stream->key[i];
  input[12] = (uint32_t)stream->counter;
  input[13] = (uint32_t)(stream->counter++ >> 32);
  for (size_t i = 0; i < BLOCK_WORDS; i++) x[i] = input[i];
  for (int round = 0; round < DOUBLE_ROUNDS; round++) {
    quarter_round(x, 0, 4, 8, 12);
    quarter_round(x, 1, 5, 9, 13);
    quarter_round(x, 2, 6, 10, 14);
    quarter_round(x, 3, 7, 11, 15);
    quarter_round(x, 0, 5, 10, 15);
    quarter_round(x, 1, 6, 11, 12);
    quarter_round(x, 2, 7, 8, 13);
    quarter_round(x, 3, 4, 9, 14);
  }
  for (size_t i = 0; i < BLOCK_WORDS; i++) stream->output[i] = x[i] + input[i];
  stream->unread = BLOCK_WORDS;
}

uint64_t random_next(struct random *stream) {
  if (stream->unread == 0) refill(stream);
  stream->unread -= 2;
  return (uint64_t)stream->output[stream->unread + 1] << 32 | stream->output[stream->unread];
}

void random_init(void) {
  root.unread = 0;
  if (OS_CALL(SYS_getrandom, root.key, sizeof root.key, GRND_NONBLOCK) == sizeof root.key) return;
  // Early in boot, or under a filter: use the bytes that the kernel gave to exec.
  const uint8_t *given = (const uint8_t *)getauxval(AT_RANDOM);
  for (size_t i = 0; given && i < AUXV_RANDOM_BYTES; i++) ((uint8_t *)root.key)[i] ^= given[i];
  root.key[KEY_WORDS - 2] ^= os_process_id();
  root.key[KEY_WORDS - 1] ^= (uint32_t)os_wall_nanoseconds();
}

static void draw_key(uint32_t key[KEY_WORDS]) {
  for (size_t i = 0; i < KEY_WORDS; i += 2) {
    uint64_t pair = random_next(&root);
    key[i] = (uint32_t)pair;
    key[i + 1] = (uint32_t)(pair >> 32);
  }
}

// Each child gets a key of its own from the parent's stream, in case the kernel cannot be asked.
// The parent draws it beforehand, while its memory is not yet shared.
void random_across_fork(enum fork_stage stage) {
  static uint32_t childs_key[KEY_WORDS];
  if (stage == FORK_CHILD) {
    for (size_t i = 0; i < KEY_WORDS; i++) root.key[i] = childs_key[i];
    random_init();
  }
  lock_across_fork(&root_lock, stage);
  if (stage == FORK_PREPARE) draw_key(childs_key);
}

void random_split(struct random *stream) {
  lock_acquire(&root_lock);
  draw_key(stream->key);
  lock_release(&root_lock);
  stream->counter = 0;
  stream->unread = 0;
}
