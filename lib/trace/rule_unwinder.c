#include "trace/rule_unwinder.h"

#include "trace/extent.h"
#include "trace/modules.h"
#include "trace/rules.h"
#include "trace/store.h"

// No page is smaller. Memory is probed in these steps across a gap of at most LONGEST_GAP.
#define STEP (4 * KiB)
#define LONGEST_GAP (64 * KiB)

// Unwind data can be wrong and a stack can be damaged, so a walk reads only inside a window that it
// knows to be mapped: start <= proven <= end.
struct walk {
  struct walker *walker;
  uintptr_t record;
  uintptr_t start, end;
  uintptr_t proven; // up to here it is a stack, and not whatever lies beside one
  uintptr_t last_read;
  bool repeatable;
};

static struct stack_extent *extent_for(const struct walk *walk, uintptr_t start) {
  return &walk->walker->extents[hash_word(0, start) % KNOWN_EXTENTS];
}

static void open_window(struct walk *walk, uintptr_t readable) {
  walk->start = align_down(readable, STEP);
  walk->proven = walk->start;
  if (walk->walker && extent_for(walk, walk->start)->start == walk->start)
    walk->proven = extent_for(walk, walk->start)->end;
  walk->proven = max_size(walk->proven, first_stack_end_above(readable));
  walk->end = max_size(walk->proven, walk->start + STEP);
}

static void remember_window(const struct walk *walk) {
  if (walk->walker)
    *extent_for(walk, walk->start) = (struct stack_extent){walk->start, walk->proven};
}

static NOINLINE bool reach(struct walk *walk, uintptr_t address) {
  if (address - walk->end < LONGEST_GAP) {
    while (walk->end <= address && os_can_read(walk->end)) walk->end += STEP;
    if (address < walk->end) return true;
  }
  // Beyond a huge frame, or on another stack.
  if (!os_can_read(address)) return false;
  remember_window(walk);
  open_window(walk, address);
  return true;
}

// Returns 0, which ends any walk, for a word that cannot be read.
ALWAYS_INLINE uint64_t read_word(struct walk *walk, uintptr_t address) {
  if (unlikely(address % sizeof(uint64_t)) ||
      (unlikely(address - walk->start >= walk->end - walk->start) && !reach(walk, address))) {
    walk->repeatable = false;
    return 0;
  }
  uint64_t value = load_word(address);
  walk->last_read = address;
  intptr_t offset = (intptr_t)(address - walk->record);
  if (unlikely(offset != (int32_t)offset)) walk->repeatable = false;
  if (walk->walker)
    walk->walker->words[walk->walker->word_count++] =
        (struct stack_word){(int32_t)offset, (uint32_t)value};
  return value;
}

static uintptr_t plus(uintptr_t base, int32_t offset) { return base + (uintptr_t)(intptr_t)offset; }

// False if it met a frame that has no rule.
static bool follow_rules(struct walk *walk, struct frames *frames) {
  uintptr_t sp = frames->from_sp;
  // The frame pointer is read only when a rule needs it. Elsewhere it holds anything at all.
  uintptr_t fp_place = walk->record;
  uintptr_t ip_place = walk->record + sizeof(uint64_t);
  for (uint32_t steps = frames->capacity + MAX_OWN_FRAMES; steps > 0; steps--) {
    uintptr_t ip = code_address(read_word(walk, ip_place));
    if (ip == 0) break;
    struct known_address learnt;
    const struct known_address *known = rules_find(ip);
    if (unlikely(!known)) {
      if (!rules_learn(ip, &learnt)) return false;
      known = &learnt;
      frames->has_new_address |= learnt.frame >> MODULE_SHIFT != 0;
    }
    struct rule rule = known->rule;
    if (!(rule.flags & RULE_NO_DATA))
      walk->proven = max_size(walk->proven, align_down(ip_place, STEP) + STEP);
    if (!frames_add(frames, ip, known->frame) || rule.flags & (RULE_OUTERMOST | RULE_NO_DATA))
      break;
    if (unlikely(rule.flags & RULE_OPAQUE)) return false;

    uintptr_t base = rule.flags & RULE_FROM_FP ? read_word(walk, fp_place) : sp;
    sp = plus(base, rule.sp_offset);
    ip_place = plus(base, rule.ip_offset);
    if (unlikely(rule.flags & RULE_LOADS_SP)) {
      sp = read_word(walk, sp);
      ip_place = plus(sp, rule.ip_offset);
    }
    if (rule.flags & RULE_RESTORES_FP) fp_place = plus(base, rule.fp_offset);
  }
  return true;
}

enum walk_result unwind_by_rules(struct walker *walker, uintptr_t record, struct frames *frames) {
  struct walk walk = {.walker = walker, .record = record, .repeatable = true};
  if (walker) walker->word_count = 0;
  open_window(&walk, record);
  bool finished = follow_rules(&walk, frames);
  remember_window(&walk);
  if (!finished) return WALK_NEEDS_UNWINDER;
  // A walk that ran off the top of a fiber's stack read a neighbour that may be unmapped later.
  return walk.repeatable && walk.last_read < walk.proven ? WALK_REPEATABLE : WALK_ONCE;
}
