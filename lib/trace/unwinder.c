#include "trace/unwinder.h"

#include "base/arch/arch.h"
#include "base/context.h"
#include "base/os/os.h"
#include "trace/libunwind_api.h"
#include "trace/modules.h"
#include "trace/store.h"

// A rule is learnt by letting libunwind step through a frame whose registers hold symbols: numbers
// that no address is near. Reading at a symbol yields a new symbol. What comes out is a symbol plus
// an offset, and says where the caller's registers are whatever the real ones hold.
enum { SYMBOL_NONE, SYMBOL_SP, SYMBOL_FP, SYMBOL_OTHER_REGISTER, SYMBOL_FIRST_LOAD, SYMBOLS = 16 };
enum { SYMBOL_SHIFT = 56 };

// The start of .eh_frame_hdr as every linker writes it. A sorted table follows.
struct frame_index {
  uint32_t encodings;
  int32_t eh_frame;
  uint32_t entry_count;
};
// Version 1; a 4-byte relative pointer; a 4-byte count; 4-byte entries relative to the index.
enum { USUAL_ENCODINGS = 0x3b031b01, INDEX_ENTRY_BYTES = 8 };

static enum unwinder_state state;
static struct libunwind_api libunwind;
static unw_addr_space_t address_space;

// The one unwinding in progress, under the store's lock. It is too big for a small stack.
static unw_cursor_t cursor;
static ucontext_t own_context;
static struct unwinding {
  const ucontext_t *context; // NULL while a rule is learnt
  uintptr_t first_ip;
  uintptr_t looked_up; // the last instruction whose unwind data was asked for
  bool has_data;
  struct loaded_object object; // where that lies
  uintptr_t readable_page;
  uint32_t symbol_count;
  uint64_t loaded_from[SYMBOLS];
} now;

static uint64_t symbol_value(uint32_t symbol) { return (uint64_t)symbol << SYMBOL_SHIFT; }

static uint32_t symbol_in(uint64_t value) {
  uint32_t symbol = (uint32_t)((value + (UINT64_C(1) << 31)) >> SYMBOL_SHIFT);
  bool near = value - symbol_value(symbol) + (UINT64_C(1) << 31) <= UINT32_MAX;
  return near && symbol < now.symbol_count ? symbol : SYMBOL_NONE;
}

// The address whose contents `value` is, or 0.
static uint64_t source_of(uint64_t value) {
  uint32_t symbol = symbol_in(value);
  return value == symbol_value(symbol) ? now.loaded_from[symbol] : 0;
}

static int find_procedure(unw_addr_space_t space, unw_word_t ip, unw_proc_info_t *procedure,
                          int need_unwind_info, void *argument) {
  now.looked_up = ip;
  now.has_data = false;
  const Elf64_Phdr *segment = NULL;
  if (loader_find(code_address(ip), &now.object))
    segment = object_segment(&now.object, PT_GNU_EH_FRAME);
  else
    now.object.segment_count = 0;
  // Any other error would make libunwind guess from the frame pointer.
  if (!segment || segment->p_memsz < sizeof(struct frame_index)) return -UNW_ESTOPUNWIND;
  const struct frame_index *index = (const void *)(now.object.map->l_addr + segment->p_vaddr);
  if (index->encodings != USUAL_ENCODINGS) return -UNW_ESTOPUNWIND;

  unw_dyn_info_t table = {
      .start_ip = now.object.start,
      .end_ip = now.object.end,
      .format = UNW_INFO_FORMAT_REMOTE_TABLE,
      .u.rti = {.segbase = (uintptr_t)index,
                .table_data = (uintptr_t)(index + 1),
                .table_len = (size_t)index->entry_count * INDEX_ENTRY_BYTES / sizeof(unw_word_t)}};
  now.has_data =
      libunwind.search_table(space, ip, &table, procedure, need_unwind_info, argument) == 0;
  return now.has_data ? 0 : -UNW_ESTOPUNWIND;
}

static bool can_read(uintptr_t address) {
  uintptr_t page = align_down(address, os_page_size);
  if (page == now.readable_page && page != 0) return true;
  if (!object_can_read(&now.object, address) && !os_can_read(address)) return false;
  now.readable_page = page;
  return true;
}

static int access_memory(unw_addr_space_t space, unw_word_t address, unw_word_t *value, int write,
                         void *argument) {
  (void)space, (void)argument;
  if (write) return -UNW_EINVAL;
  if (unlikely(address >> SYMBOL_SHIFT) && !now.context) {
    if (now.symbol_count == SYMBOLS) return -UNW_EINVAL;
    now.loaded_from[now.symbol_count] = address;
    *value = symbol_value(now.symbol_count++);
    return 0;
  }
  if (!can_read(address) || (address % sizeof *value && !can_read(address + sizeof *value - 1)))
    return -UNW_EINVAL;
  *value = load_word(address);
  return 0;
}

static int access_register(unw_addr_space_t space, unw_regnum_t number, unw_word_t *value,
                           int write, void *argument) {
  (void)space, (void)argument;
  if (write || number < 0 || number >= REGISTER_COUNT) return -UNW_EBADREG;
  if (number == REGISTER_IP)
    *value = now.first_ip;
  else if (now.context)
    *value = context_register(now.context, number);
  else
    *value = symbol_value(number == REGISTER_SP   ? SYMBOL_SP
                          : number == REGISTER_FP ? SYMBOL_FP
                                                  : SYMBOL_OTHER_REGISTER);
  return 0;
}

// NOLINTNEXTLINE(readability-non-const-parameter): libunwind fixes the signature
static int no_registered_code(unw_addr_space_t space, unw_word_t *list, void *argument) {
  (void)space, (void)list, (void)argument;
  return -UNW_ENOINFO;
}

static void nothing_to_release(unw_addr_space_t space, unw_proc_info_t *procedure, void *argument) {
  (void)space, (void)procedure, (void)argument;
}

// libunwind looks up `ip` itself, and from then on the byte before each return address.
static bool start(const ucontext_t *context, uintptr_t ip) {
  now = (struct unwinding){.context = context, .first_ip = ip, .symbol_count = SYMBOL_FIRST_LOAD};
  return libunwind.start(&cursor, address_space, NULL) == 0;
}

static uint64_t cursor_register(int number) {
  unw_word_t value = 0;
  return libunwind.get_register(&cursor, number, &value) == 0 ? value : 0;
}

// Acquire pairs with the release in unwinder_load.
enum unwinder_state unwinder_state(void) { return load_acquire(&state); }

void unwinder_load(void) {
  enum unwinder_state expected = UNWINDER_NOT_LOADED;
  if (!compare_and_swap(&state, &expected, UNWINDER_LOADING)) return;
  uint32_t outer = context_enter(IN_PRIVATE_CALL);
  unw_accessors_t callbacks = {.find_proc_info = find_procedure,
                               .put_unwind_info = nothing_to_release,
                               .get_dyn_info_list_addr = no_registered_code,
                               .access_mem = access_memory,
                               .access_reg = access_register};
  // A new address space caches nothing, so it has nothing to forget at a dlclose.
  if (libunwind_open(&libunwind)) address_space = libunwind.create_address_space(&callbacks, 0);
  // Lets libunwind make its system calls now, before the host can have installed a filter.
  if (address_space && store_lock()) {
    start(NULL, 0);
    store_unlock();
  }
  context_leave(outer);
  store_release(&state, address_space ? UNWINDER_READY : UNWINDER_MISSING);
}

static void collect(struct frames *frames) {
  bool more = true;
  for (uint32_t steps = frames->capacity + MAX_OWN_FRAMES; more && steps > 0; steps--) {
    uintptr_t ip = code_address(cursor_register(UNW_REG_IP));
    uintptr_t sp = cursor_register(UNW_REG_SP);
    if (ip == 0) break;
    now.looked_up = 0;
    bool in_trampoline = libunwind.is_signal_frame(&cursor) > 0;
    more = libunwind.step(&cursor) > 0 || (in_trampoline && now.looked_up == 0);
    // An interrupted instruction is recorded like a return address just behind it.
    if (now.looked_up == ip) ip++;
    if (!frames_skips(frames, sp) && !frames_add(frames, ip, frame_at_locked(ip))) break;
  }
}

void unwinder_walk(const ucontext_t *context, struct frames *frames) {
  if (!context) getcontext(&own_context);
  const ucontext_t *first = context ? context : &own_context;
  if (start(first, context_register(first, REGISTER_IP))) collect(frames);
}

// Stores how far `value` is from the symbol `base`, if it is near.
static bool offset_from(uint32_t base, uint64_t value, int32_t *offset) {
  *offset = (int32_t)(value - symbol_value(base));
  return symbol_in(value) == base;
}

static struct rule rule_from(uint64_t sp, uint64_t ip, uint64_t fp) {
  struct rule rule = {0};
  bool loads_sp = source_of(sp) != 0;
  uint64_t sp_place = loads_sp ? source_of(sp) : sp;
  uint32_t base = loads_sp || symbol_in(sp_place) == SYMBOL_FP ? SYMBOL_FP : SYMBOL_SP;
  bool restores_fp = fp != symbol_value(SYMBOL_FP);
  if (!offset_from(base, sp_place, &rule.sp_offset) ||
      !offset_from(loads_sp ? symbol_in(sp) : base, source_of(ip), &rule.ip_offset) ||
      (restores_fp && !offset_from(base, source_of(fp), &rule.fp_offset)))
    return (struct rule){.flags = RULE_OPAQUE};
  rule.flags = (base == SYMBOL_FP ? RULE_FROM_FP : 0U) | (loads_sp ? RULE_LOADS_SP : 0U) |
               (restores_fp ? RULE_RESTORES_FP : 0U);
  return rule;
}

struct rule unwinder_learn_rule(uintptr_t return_address) {
  // On aarch64, libunwind knows the signal trampoline by the code at the return address itself.
  if (!start(NULL, return_address)) return (struct rule){.flags = RULE_OPAQUE};
  if (!loader_find(return_address, &now.object)) return (struct rule){.flags = RULE_NO_DATA};
  if (libunwind.is_signal_frame(&cursor) > 0 || !start(NULL, return_address - 1))
    return (struct rule){.flags = RULE_OPAQUE};

  int result = libunwind.step(&cursor);
  if (!now.has_data) return (struct rule){.flags = RULE_NO_DATA};
  if (result <= 0) return (struct rule){.flags = result == 0 ? RULE_OUTERMOST : RULE_OPAQUE};
  return rule_from(cursor_register(UNW_REG_SP), cursor_register(UNW_REG_IP),
                   cursor_register(REGISTER_FP));
}
