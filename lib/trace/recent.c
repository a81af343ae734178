#include "trace/recent.h"

#include "base/libc.h"
#include "base/meta.h"
#include "base/os/os.h"
#include "trace/store.h"

// Most threads allocate from few places, so the tree starts small.
#define FIRST_BYTES (16 * KiB)
#define MOST_BYTES (1 * MiB)
#define MOST_BYTES_IN_ALL (128 * MiB)

enum { GROWTH = 8, BYTES_PER_SLOT = 32, SHARE_OF_ADDRESS_LIMIT = 64 };

// By all threads, outgrown trees included.
static size_t grown_bytes;

static size_t slot_bytes(const struct recent *recent) {
  return (recent->mask + 1) * sizeof *recent->slots;
}

// The slots come first, so no branch has the offset 0.
static void move_into(struct recent *recent, void *memory, size_t bytes) {
  *recent = (struct recent){
      .slots = memory, .mask = bytes / BYTES_PER_SLOT - 1, .branches = memory, .bytes = bytes};
  recent->used_bytes = slot_bytes(recent);
}

bool recent_reset(struct recent *recent) {
  if (!recent->slots) {
    void *memory = meta_allocate(FIRST_BYTES);
    if (memory) move_into(recent, memory, FIRST_BYTES);
    return memory != NULL;
  }
  fill_bytes((uintptr_t)recent->slots, 0, slot_bytes(recent));
  move_into(recent, recent->slots, recent->bytes);
  return true;
}

static bool grow(struct recent *recent) {
  size_t bytes = recent->bytes * GROWTH;
  if (bytes > MOST_BYTES) return false;
  void *memory = NULL;
  size_t affordable = min_size(MOST_BYTES_IN_ALL, store_address_limit / SHARE_OF_ADDRESS_LIMIT);
  if (add_relaxed(&grown_bytes, bytes) <= affordable) memory = meta_map_table(bytes);
  if (!memory) {
    subtract_relaxed(&grown_bytes, bytes);
    return false;
  }
  if (recent->bytes == FIRST_BYTES)
    meta_free(recent->slots);
  else
    os_purge((uintptr_t)recent->slots, recent->bytes);
  move_into(recent, memory, bytes);
  return true;
}

struct branch *recent_add(struct recent *recent, struct parting parting,
                          const struct walker *walker, stack_id stack) {
  if (parting.shared_words >= walker->word_count) return NULL;
  const struct stack_word *words = walker->words + parting.shared_words;
  uint32_t count = walker->word_count - parting.shared_words;
  size_t size = sizeof(struct branch) + (count + 1) * sizeof *words;
  if (size > recent->bytes - recent->used_bytes || recent->branch_count >= recent->mask / 2) {
    if (!grow(recent)) recent_reset(recent);
    return NULL;
  }

  struct branch *branch = (void *)(recent->branches + recent->used_bytes);
  *branch = (struct branch){.origin = parting.origin,
                            .sighting = {.stack = stack},
                            .shared_words = (uint16_t)parting.shared_words,
                            .word_count = (uint16_t)count};
  copy_bytes(branch->words, words, count * sizeof *words);
  // A search gets this far only if the first word matched, so the opposite cannot.
  branch->words[count] = (struct stack_word){words[0].offset, ~words[0].value};

  size_t at = recent_home(parting.origin, words[0].value);
  while (recent->slots[at & recent->mask] != 0) at++;
  recent->slots[at & recent->mask] = (uint32_t)recent->used_bytes;
  recent->used_bytes += size;
  recent->branch_count++;
  return branch;
}
