#include "leaks/leak_check.h"

#include "base/os/os.h"
#include "base/text.h"
#include "leaks/caller.h"
#include "leaks/peek.h"
#include "leaks/reach.h"
#include "leaks/roots.h"
#include "leaks/thread_stacks.h"
#include "report/exclusive.h"

#include <errno.h>
#include <time.h>

enum { STACK_IDS = 1 << STACK_ID_BITS };

static struct process_lock lock;
static struct caller caller;
static struct stopped_thread calling_thread;
static const char *failure;

static struct scratch groups;       // struct leak_group
static struct scratch group_places; // for each stack, direct and indirect: its index plus 1
static uint8_t suppressed_stacks[STACK_IDS / 8];
static bool any_suppressed;

static bool is_suppressed(const struct block *block) {
  return any_suppressed &&
         suppressed_stacks[block_allocation_stack(block) / 8] >> block_allocation_stack(block) % 8 &
             1;
}

static void add_leak(const struct block *block, bool indirect) {
  stack_id stack = block_allocation_stack(block);
  size_t key = 2 * (size_t)stack + indirect;
  if (key >= group_places.count &&
      !scratch_extend(&group_places, key + 1 - group_places.count, sizeof(uint32_t)))
    return;
  uint32_t *place = (uint32_t *)group_places.items + key;
  if (*place == 0) {
    struct leak_group *added = SCRATCH_ADD(&groups, struct leak_group);
    if (!added) return;
    *added = (struct leak_group){.stack = stack, .indirect = indirect, .example = block->start};
    *place = (uint32_t)groups.count;
  }
  struct leak_group *group = (struct leak_group *)groups.items + *place - 1;
  group->blocks++;
  group->bytes += block->size;
}

static void search(const struct world *world) {
  peek_begin();
  if (reach_begin(NULL) && roots_scan(world, &calling_thread, reach_from)) {
    reach_from(range_at((uintptr_t)caller.registers, sizeof caller.registers));
    reach_visit_leaks(is_suppressed, add_leak);
  } else {
    failure = "/proc/thread-self/smaps cannot be read";
  }
  peek_end();
}

// With these locks, no thread is stopped halfway through making or releasing a page.
static void stop_and_search(void *unused) {
  (void)unused;
  segments_freeze();
  arenas_lock();
  const char *not_stopped = world_stop_for(search);
  arenas_unlock();
  segments_thaw();
  if (not_stopped) failure = not_stopped;
  if (scratch_ran_out()) failure = "out of memory";
}

static bool find_leaks(void) {
  scratch_release_all();
  failure = NULL;
  if (!run_exclusively(stop_and_search, NULL)) failure = "this thread is making a report";
  if (failure) warn("cannot check for leaks: %s", failure);
  return !failure;
}

// Returns whether some leaks are suppressed, and so may lead to others that are not.
static bool learn_suppressions(void) {
  struct leak_group *found = groups.items;
  size_t suppressed = 0;
  report_mark_suppressed_leaks(found, groups.count);
  for (size_t i = 0; i < groups.count; i++) {
    if (!found[i].suppressed) continue;
    suppressed_stacks[found[i].stack / 8] |= (uint8_t)(1U << found[i].stack % 8);
    any_suppressed = true;
    suppressed++;
  }
  return suppressed > 0 && suppressed < groups.count;
}

static NOINLINE size_t check(bool at_exit) {
  struct caller found = {.stack_pointer = (uintptr_t)__builtin_frame_address(0)};
  // These may wait for the loader's lock, whose holder may be about to check for leaks.
  uint32_t outer = context_enter(IN_PRIVATE_CALL);
  caller_find(at_exit, &found);
  thread_stacks_prepare();
  context_leave(outer);

  process_lock_acquire(&lock);
  stack_t signal_stack = {0};
  OS_CALL(SYS_sigaltstack, 0, &signal_stack);
  caller = found;
  calling_thread = (struct stopped_thread){.held = true,
                                           .on_signal_stack = signal_stack.ss_flags & SS_ONSTACK,
                                           .stack_pointer = caller.stack_pointer};
  size_t leaked = 0;
  // Looking up names runs a program, which cannot be done while the threads are stopped.
  if (find_leaks() && groups.count > 0 && (!learn_suppressions() || find_leaks()))
    leaked = report_leaks(groups.items, groups.count, at_exit);
  scratch_release_all();
  process_lock_release(&lock);
  return leaked;
}

size_t leaks_check(bool at_exit) {
  if (is_inside(IN_LEAK_CHECK)) {
    warn("cannot check for leaks: this thread was interrupted in another check");
    return 0;
  }
  // Saves the program's registers in this frame, in case the stack cannot be unwound.
  __builtin_unwind_init();
  int saved_errno = errno;
  uint32_t outer = context_enter(IN_LEAK_CHECK);
  size_t leaked = check(at_exit);
  context_leave(outer);
  errno = saved_errno;
  return leaked;
}
