#include "debug/bad_pointer.h"

#include "base/options.h"
#include "base/os/os.h"
#include "core/page/blame.h"

enum { STACK_WORDS_SEARCHED = 32, LEAF_BYTES_SEARCHED = 64, BLOCK_BYTES_SEARCHED = 4096 };

// An offset changes the low half, and the processor may drop the top byte.
static bool is_made_of(uintptr_t pointer, uint64_t pattern) {
  for (uintptr_t phase = 0; phase < sizeof pattern; phase++)
    if ((pointer ^ pattern_at(phase, pattern)) << 8 >> 40 == 0) return true;
  return false;
}

static bool find_freed(uintptr_t address, struct block *block) {
  return block_near(address, block) && tag_of(block->state) != SLOT_UNUSED &&
         tag_of(block->state) <= SLOT_QUARANTINED && address - block->start < block->size;
}

static bool find_unwritten(uintptr_t address, struct block *block) {
  if (!block_near(address, block) || !is_live(block->state) ||
      address - block->start >= block->size || load_relaxed(&block->page->host_protected))
    return false;
  uintptr_t end = min_size(block->start + block->size, address + BLOCK_BYTES_SEARCHED);
  for (; address + sizeof(uint64_t) <= end; address += sizeof(uint64_t))
    if (load_word(address) == pattern_at(address, junk_pattern)) return true;
  return false;
}

// The function has just read from the block, and often still has its address somewhere.
static bool find_source(const ucontext_t *context, __typeof__(find_freed) *find,
                        struct block *block) {
  for (int number = 0; number < REGISTER_IP; number++)
    if (find(context_register(context, number), block)) return true;
  uintptr_t sp = align_down(context_register(context, REGISTER_SP), sizeof sp);
  // A function that calls no other may keep its variables below the stack pointer.
  uintptr_t lowest = context_register(context, REGISTER_FP) == sp ? sp - LEAF_BYTES_SEARCHED : sp;
  for (uintptr_t at = sp - sizeof sp; at >= lowest && os_can_read(at); at -= sizeof sp)
    if (find(load_word(at), block)) return true;
  for (uintptr_t at = sp; at < sp + STACK_WORDS_SEARCHED * sizeof sp && os_can_read(at);
       at += sizeof sp)
    if (find(load_word(at), block)) return true;
  return false;
}

void bad_pointer_explain(const siginfo_t *signal, const void *context) {
  if (!debugging()) return;
  // Any register may hold left-over poison, so only those of the instruction count.
  struct fault_operands operands = arch_fault_operands(signal, context, os_can_read);
  uintptr_t *pointers = operands.pointers;
  struct block block;
  if (operands.branches_through_first && find_freed(pointers[0], &block))
    pointers[1] = EVERY_BYTE(POISON_BYTE);
  if (operands.branches_through_first && find_unwritten(pointers[0], &block))
    pointers[1] = junk_pattern;

  for (size_t i = 0; i < COUNT_OF(operands.pointers); i++) {
    bool freed = is_made_of(pointers[i], EVERY_BYTE(POISON_BYTE));
    if (!freed && !is_made_of(pointers[i], junk_pattern)) continue;
    struct error error = {0};
    if (find_source(context, freed ? find_freed : find_unwritten, &block))
      error.block = error_about(&block).block;
    error.kind = freed ? ERROR_USE_AFTER_FREE : ERROR_WILD_ACCESS;
    error.moment = FOUND_AT_INSTRUCTION;
    error.by_pointer = true;
    error.address = pointers[i];
    error.context = context;
    report_error(&error);
    return;
  }
}
