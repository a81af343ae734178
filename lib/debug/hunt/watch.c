#include "debug/hunt/watch.h"

#include "base/os/os.h"
#include "base/os/signals.h"
#include "core/page/blame.h"
#include "core/page/protection.h"
#include "debug/guarded.h"
#include "debug/hunt/credit.h"
#include "debug/novelty.h"
#include "debug/policy.h"
#include "elf/next.h"
#include "report/description.h"
#include "stats/format.h"
#include "trace/modules.h"
#include "trace/store.h"

enum {
  MOST_WATCHES = 8191, // each takes two mappings; prime, so that slots in a row do not collide
  USUAL_ALIGNMENT = 16,
  // With so much of the block on the page, no scalar that starts before the page passes the end.
  LEAST_TAIL = 8,
  BLOCKS_PER_STACK = 4,
  // A step takes some ten microseconds. The sites that the options name get more.
  STEPS_PER_BLOCK = 96,
  MOST_STEPS = 120000,
  MOST_NAMED_STEPS = 400000,
  STEPS_PER_REPORT = 16,
};

// A new watch takes the place of any other that has the same index.
static struct watch {
  uintptr_t page; // 0: unused
  uint32_t steps;
  uint32_t caller; // the thread that it is open for, or 0
  bool is_named;
} watches[MOST_WATCHES];

static struct lock lock;       // taken with every signal blocked
static struct credit steps[2]; // by is_named; each guarded block earns one
static uint32_t open_for_calls, stepping_threads;
static struct sigaction programs_trap;

static struct watch *watch_at(uintptr_t page) {
  return &watches[page / os_page_size % MOST_WATCHES];
}

static bool has_steps_left(bool is_named, size_t reserve) {
  return credit_exceeds(&steps[is_named], is_named ? MOST_NAMED_STEPS : MOST_STEPS, reserve);
}

static bool is_in_loader(uint64_t frame) {
  return module_by_number(frame_module(frame)).start == loader_base();
}

// These two hand their own blocks to the kernel, past our checked calls.
static bool is_libcs_own(struct stack stack) {
  return stack.depth < 2 || is_in_loader(stack.frames[0]) ||
         (frame_is_in_libc(stack.frames[0]) && frame_is_in_libc(stack.frames[1]));
}

static bool is_named(stack_id stack) {
  return stack && options_name_site(stack_by_id(stack).site_id);
}

// When steps run short, they are kept for the first blocks of a stack, and then for new calls.
static bool can_spare_steps(stack_id stack) {
  enum { LEFT_BY_FIRST = 40, LEFT_BY_LATER = 70 };
  const struct stack_history *history = policy_history(stack);
  if (options.watch_padding != WATCH_ALL || !history) return false;
  size_t reserve = load_relaxed(&history->guarded) >= BLOCKS_PER_STACK ? LEFT_BY_LATER
                   : load_relaxed(&history->novelty) == NOVELTY_CALL   ? 0
                                                                       : LEFT_BY_FIRST;
  return has_steps_left(false, reserve) && !is_libcs_own(stack_by_id(stack));
}

bool watch_take(struct heap *heap, const struct request *request, stack_id stack,
                struct block *block) {
  bool named = is_named(stack);
  credit_earn(&steps[named], 1);
  size_t size = request->size, alignment = request->alignment ?: options.guard_align;
  if (size % alignment == 0 || alignment > os_page_size || request->aligned_offset ||
      !(named ? has_steps_left(true, 0) : can_spare_steps(stack)))
    return false;
  struct request placed = *request;
  placed.alignment = os_page_size;
  placed.aligned_offset =
      size < LEAST_TAIL ? 0 : align_down(size - LEAST_TAIL, max_size(alignment, USUAL_ALIGNMENT));
  placed.reserve = 0;
  credit_spend(&steps[named], 1);
  return guarded_take(heap, &placed, block);
}

static uintptr_t last_page_of(const struct block *block) {
  return align_down(block->start + block->size - 1, os_page_size);
}

static void drop(struct watch *watch) {
  if (watch->page) os_protect(watch->page, os_page_size, true);
  store_relaxed(&open_for_calls, open_for_calls - (watch->caller != 0));
  store_relaxed(&watch->page, 0);
  watch->caller = watch->steps = 0;
}

void watch_begin(const struct block *block, stack_id stack) {
  uintptr_t page = last_page_of(block);
  struct watch *watch = watch_at(page);
  bool named = is_named(stack);
  // Our own checks then keep off it, as they do where the program has taken access away.
  protection_note(page, os_page_size);
  uint64_t mask = lock_without_signals(&lock);
  if (!watch->page || named || !watch->is_named) {
    drop(watch);
    watch->is_named = named;
    if (os_protect(page, os_page_size, false)) store_relaxed(&watch->page, page);
  }
  unlock_with_signals(&lock, mask);
}

static bool is_watched(uintptr_t page) { return load_relaxed(&watch_at(page)->page) == page; }

void watch_end(const struct block *block) {
  uintptr_t page = last_page_of(block);
  if (block->size == 0 || !is_watched(page)) return;
  uint64_t mask = lock_without_signals(&lock);
  if (is_watched(page)) drop(watch_at(page));
  unlock_with_signals(&lock, mask);
}

void watch_open_for_call(const void *pointer) {
  struct block block;
  if (!block_near((uintptr_t)pointer, &block) || !is_live(block.state) || block.size == 0) return;
  uintptr_t page = last_page_of(&block);
  if (!is_watched(page) || this_thread.locks_held) return;
  struct watch *watch = watch_at(page);
  uint64_t mask = lock_without_signals(&lock);
  if (is_watched(page) && watch->caller == 0) {
    watch->caller = os_thread_id();
    store_relaxed(&open_for_calls, open_for_calls + 1);
    os_protect(page, os_page_size, true);
  } else if (is_watched(page) && watch->caller != os_thread_id()) {
    drop(watch);
  }
  unlock_with_signals(&lock, mask);
}

void watch_close_after_call(void) {
  if (load_relaxed(&open_for_calls) == 0 || this_thread.locks_held) return;
  uint32_t thread = os_thread_id();
  uint64_t mask = lock_without_signals(&lock);
  for (struct watch *watch = watches; watch < watches + MOST_WATCHES; watch++) {
    if (watch->caller != thread) continue;
    watch->caller = 0;
    store_relaxed(&open_for_calls, open_for_calls - 1);
    os_protect(watch->page, os_page_size, false);
  }
  unlock_with_signals(&lock, mask);
}

static void end_step(ucontext_t *context) {
  uint64_t mask = lock_without_signals(&lock);
  for (size_t i = 0; i < this_thread.step.page_count; i++) {
    uintptr_t page = this_thread.step.pages[i];
    if (is_watched(page) && watch_at(page)->caller == 0) os_protect(page, os_page_size, false);
  }
  this_thread.step.page_count = 0;
  if (--stepping_threads == 0) NEXT(sigaction)(SIGTRAP, &programs_trap, NULL);
  store_word((uintptr_t)&context->uc_sigmask, this_thread.step.signal_mask);
  arch_set_stepping(context, false);
  unlock_with_signals(&lock, mask);
}

// A trap that is not ours comes again, until the program has its action back.
static void on_trap(int number, siginfo_t *signal, void *context) {
  if (this_thread.step.page_count > 0)
    end_step(context);
  else
    OS_CALL(SYS_rt_tgsigqueueinfo, os_process_id(), os_thread_id(), number, signal);
}

// No handler of the program's runs before the instruction is done.
static void begin_step(ucontext_t *context) {
  struct sigaction ours = {.sa_sigaction = on_trap, .sa_flags = SA_SIGINFO | SA_ONSTACK};
  store_word((uintptr_t)&ours.sa_mask, UINT64_MAX);
  if (stepping_threads++ == 0) NEXT(sigaction)(SIGTRAP, &ours, &programs_trap);
  this_thread.step.signal_mask = load_word((uintptr_t)&context->uc_sigmask);
  store_word((uintptr_t)&context->uc_sigmask, ~FAULT_SIGNALS);
  arch_set_stepping(context, true);
}

static void let_through(uintptr_t page, ucontext_t *context, uint32_t cost) {
  struct watch *watch = watch_at(page);
  // Until the handler returns, since a signal in between would find a step half begun.
  lock_without_signals(&lock);
  if (is_watched(page)) {
    watch->steps += cost;
    credit_spend(&steps[watch->is_named], cost);
    if ((watch->is_named ? !has_steps_left(true, 0) : watch->steps > STEPS_PER_BLOCK) ||
        this_thread.step.page_count == COUNT_OF(this_thread.step.pages)) {
      drop(watch);
    } else {
      if (this_thread.step.page_count == 0) begin_step(context);
      this_thread.step.pages[this_thread.step.page_count++] = page;
      os_protect(page, os_page_size, true);
    }
  }
  lock_release(&lock);
}

// Returns how many bytes past the end the instruction wrongly touches, at least.
static size_t bad_bytes(const struct block *block, uintptr_t address, const ucontext_t *context,
                        bool *is_uncertain) {
  uintptr_t code = context_register(context, REGISTER_IP), end = block->start + block->size;
  bool reads = arch_fault_access(context) != ACCESS_WRITE;
  // The kernel gives the start of the page for an access that began before it.
  bool has_start = address % os_page_size != 0 || address == block->start;
  size_t width = has_start || reads ? arch_access_width(context, os_can_read) : 1;
  // An aligned word that starts in the block is how strings and hashes are read on purpose.
  bool is_partial_word =
      reads && width >= sizeof(uint32_t) && address % width == 0 && address < end;
  if (address + width <= end || is_partial_word || object_contains(&own_library, code)) return 0;
  // libc reads ahead in more ways than that, so its reads can only bear out what another run saw.
  uint64_t frame = frame_at(code);
  *is_uncertain = reads && (frame_is_in_libc(frame) || is_in_loader(frame));
  if (*is_uncertain && (options.log_format != LOG_HUNT || width > sizeof(uint64_t) ||
                        !is_named(block_allocation_stack(block))))
    return 0;
  return address + width - max_size(address, end);
}

bool watch_claim(const siginfo_t *signal, ucontext_t *context) {
  uintptr_t address = (uintptr_t)signal->si_addr, page = align_down(address, os_page_size);
  struct block block;
  bool was_ours = signal->si_code == SEGV_ACCERR && block_near(address, &block) &&
                  tag_of(block.state) >= SLOT_LIVE && load_relaxed(&block.page->host_protected);
  // Another thread may have ended the watch since the fault.
  if (!was_ours || (!is_watched(page) && !os_can_read(address))) {
    if (this_thread.step.page_count > 0) end_step(context);
    return false;
  }
  if (!is_watched(page))
    return page == last_page_of(&block) && block.start + block.size < block.room_end;
  bool is_uncertain = false;
  size_t length = this_thread.locks_held ? 0 : bad_bytes(&block, address, context, &is_uncertain);
  if (length > 0) {
    struct error error = error_of_access(&block, max_size(address, block.start + block.size));
    error.access = arch_fault_access(context);
    error.moment = FOUND_AT_INSTRUCTION;
    error.length = length > 1 ? length : 0;
    error.context = context;
    error.is_uncertain = is_uncertain;
    report_error(&error);
  }
  let_through(page, context, length > 0 ? STEPS_PER_REPORT : 1);
  return true;
}

void watch_across_fork(enum fork_stage stage) {
  if (stage == FORK_CHILD && stepping_threads > 0) {
    stepping_threads = 0;
    NEXT(sigaction)(SIGTRAP, &programs_trap, NULL);
  }
  lock_across_fork(&lock, stage);
}
