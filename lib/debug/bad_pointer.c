#include "debug/bad_pointer.h"

#include "base/options.h"
#include "core/blame.h"
#include "trace/machine.h"

enum { STACK_WORDS_SEARCHED = 32, RED_ZONE_BYTES = 128, BLOCK_BYTES_SEARCHED = 4096 };

// An offset changes the low half, and the processor may drop the top byte.
static bool is_made_of(uintptr_t pointer, uint8_t byte) {
  return (pointer ^ EVERY_BYTE(byte)) << 8 >> 40 == 0;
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
    if (load_word(address) == EVERY_BYTE(JUNK_BYTE)) return true;
  return false;
}

#if defined(__x86_64__)

// Instructions number the registers differently from DWARF.
static uintptr_t encoded_register(const ucontext_t *context, unsigned number) {
  static const uint8_t low_eight[] = {0, 2, 1, 3, 7, 6, 4, 5};
  return context_register(context, number < COUNT_OF(low_eight) ? low_eight[number] : (int)number);
}

static bool is_legacy_prefix(uint8_t byte) {
  return (byte & 0xe7) == 0x26 || (byte & 0xfc) == 0x64 || byte == 0xf0 || (byte & 0xfe) == 0xf2;
}

// The kernel gives no address for such a fault, and any register may hold left-over poison. So this
// finds the two that the instruction makes its address from.
static void find_pointers(const siginfo_t *signal, const ucontext_t *context, uintptr_t found[2]) {
  enum { REX = 0x40, REX_BASE = 1, REX_INDEX = 2, VEX2 = 0xc5, VEX3 = 0xc4, EVEX = 0x62 };
  enum { ESCAPE = 0x0f, MOVS = 0xa4, SCAS = 0xaf, RET = 0xc3, BRANCH = 0xff, LONGEST = 15 };
  enum { HAS_SIB = 4, NO_BASE = 5, IN_REGISTER = 3, RSI = 6, RDI = 7 };
  const uint8_t *at = (const uint8_t *)context_register(context, REGISTER_IP);
  if (signal->si_code != SI_KERNEL || !os_can_read((uintptr_t)at) ||
      !os_can_read((uintptr_t)at + LONGEST))
    return;
  while (is_legacy_prefix(*at)) at++;
  unsigned extension = (*at & 0xf0) == REX ? *at++ : 0;
  uint8_t first = *at++;
  if (first == RET) return;
  if (first >= MOVS && first <= SCAS) {
    found[0] = encoded_register(context, RSI);
    found[1] = encoded_register(context, RDI);
    return;
  }
  if (first == VEX3 || first == EVEX) extension = ~(unsigned)*at >> 5;
  if (first == ESCAPE) at += (*at & 0xfd) == 0x38 ? 2 : 1;
  at += first == VEX2 ? 2 : first == VEX3 ? 3 : first == EVEX ? 4 : 0;

  unsigned mode = at[0] >> 6, base = at[0] & 7;
  if (mode == IN_REGISTER && first != BRANCH) return;
  if (mode != IN_REGISTER && base == HAS_SIB) {
    found[1] = encoded_register(context, (at[1] >> 3 & 7) | (extension & REX_INDEX) << 2);
    base = at[1] & 7;
  }
  if (mode != 0 || base != NO_BASE)
    found[0] = encoded_register(context, base | (extension & REX_BASE) << 3);
  // A call through a member reads the pointer and follows it in one instruction.
  struct block block;
  if (first == BRANCH && find_freed(found[0], &block)) found[1] = EVERY_BYTE(POISON_BYTE);
  if (first == BRANCH && find_unwritten(found[0], &block)) found[1] = EVERY_BYTE(JUNK_BYTE);
}

#else

static void find_pointers(const siginfo_t *signal, const ucontext_t *context, uintptr_t found[2]) {
  (void)context;
  if (signal->si_code == SEGV_MAPERR) found[0] = (uintptr_t)signal->si_addr;
}

#endif

// The function has just read from the block, and often still has its address somewhere.
static bool find_source(const ucontext_t *context, __typeof__(find_freed) *find,
                        struct block *block) {
  for (int number = 0; number < REGISTER_IP; number++)
    if (find(context_register(context, number), block)) return true;
  uintptr_t sp = align_down(context_register(context, REGISTER_SP), sizeof sp);
  // A function that calls no other may keep its variables below the stack pointer.
  uintptr_t lowest = context_register(context, REGISTER_FP) == sp ? sp - RED_ZONE_BYTES / 2 : sp;
  for (uintptr_t at = sp - sizeof sp; at >= lowest && os_can_read(at); at -= sizeof sp)
    if (find(load_word(at), block)) return true;
  for (uintptr_t at = sp; at < sp + STACK_WORDS_SEARCHED * sizeof sp && os_can_read(at);
       at += sizeof sp)
    if (find(load_word(at), block)) return true;
  return false;
}

void bad_pointer_explain(const siginfo_t *signal, const void *context) {
  uintptr_t pointers[2] = {0};
  if (debugging()) find_pointers(signal, context, pointers);
  for (size_t i = 0; i < COUNT_OF(pointers); i++) {
    bool freed = is_made_of(pointers[i], POISON_BYTE);
    if (!freed && !is_made_of(pointers[i], JUNK_BYTE)) continue;
    struct block block;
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
