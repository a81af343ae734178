#include "report/explain.h"

#include "base/options.h"
#include "base/os/os.h"
#include "report/place.h"

#include <string.h>

enum { USUAL_ALIGNMENT = 16, LARGEST_ARRAY_COOKIE = 64 };

static const struct {
  const char *allocator, *releaser;
} families[] = {
    [FAMILY_MALLOC] = {"malloc", "free"},
    [FAMILY_NEW] = {"operator new", "delete"},
    [FAMILY_NEW_ARRAY] = {"operator new[]", "delete[]"},
};

static bool has_size(const struct error_block *block) { return block->size != SIZE_UNKNOWN; }

static bool is_access(const struct error *error) {
  return error->kind == ERROR_OVERFLOW || error->kind == ERROR_UNDERFLOW ||
         error->kind == ERROR_USE_AFTER_FREE || error->kind == ERROR_WILD_ACCESS;
}

static const char *function_of(const struct error *error) {
  return error->function ? error->function : "the allocator";
}

// Eight, eighty, eleven and eighteen, in the leading group of three digits.
static bool starts_with_vowel(size_t number) {
  while (number >= 1000) number /= 1000;
  return number == 8 || number == 11 || number == 18 || number / 10 == 8 || number / 100 == 8;
}

static void add_block(struct text *out, const struct error_block *block, bool say_freed) {
  if (say_freed && block->freed)
    text_add(out, "a freed ");
  else
    text_add(out, has_size(block) && starts_with_vowel(block->size) ? "an " : "a ");
  if (has_size(block)) text_format(out, "%zu-byte ", block->size);
  text_add(out, "block");
}

static void add_position(struct text *out, uintptr_t address, const struct error_block *block) {
  size_t offset = address - block->start;
  if (address < block->start) {
    text_add_count(out, -offset, "byte");
    text_add(out, " before the start of ");
  } else if (has_size(block) && offset >= block->size) {
    text_add_count(out, offset - block->size, "byte");
    text_add(out, " after the end of ");
  } else {
    text_add_count(out, offset, "byte");
    text_add(out, " inside ");
  }
  add_block(out, block, true);
}

static void add_word(struct description *description, const char *name, const char *word) {
  description_add_fact(description, (struct fact){name, FACT_WORD, .word = word});
}

static void add_whereabouts(struct description *description, uintptr_t address,
                            const struct error_block *block) {
  description_add_fact(description,
                       (struct fact){"address", FACT_ADDRESS, true, .number = (int64_t)address});
  if (!block->start) return;
  description_add_fact(description,
                       (struct fact){"block", FACT_ADDRESS, true, .number = (int64_t)block->start});
  if (has_size(block))
    description_add_fact(description,
                         (struct fact){"size", FACT_NUMBER, true, .number = (int64_t)block->size});
  description_add_fact(description, (struct fact){"offset", FACT_NUMBER, true,
                                                  .number = (int64_t)(address - block->start)});
  add_word(description, "state", block->freed ? "freed" : "live");
  // Without a thread, it is only a caller, which guard_site would not know.
  if (block->allocated_by.tid) explain_site(description, block->allocated_by.stack);
}

void explain_site(struct description *description, stack_id allocation) {
  static char digits[16];
  if (!allocation) return;
  struct text site = text_in(digits, sizeof digits);
  text_format(&site, "%012lx", stack_by_id(allocation).site_id);
  description_add_fact(description, (struct fact){"site", FACT_WORD, true, .word = digits});
}

static void add_event(struct description *description, const char *role, const char *title,
                      struct event event) {
  if (!event.stack && !event.tid) return;
  struct stack stack = stack_by_id(event.stack);
  struct shown_stack *shown = description_add_stack(description, role, event.tid, stack);
  text_format(&shown->title, "%s%s", title, event.tid ? " by" : "");
}

static void add_history(struct description *description, const struct error_block *block) {
  if (!block->start) return;
  if (block->freed) add_event(description, "freed", "The block was freed", block->freed_by);
  add_event(description, "allocated", "The block was allocated", block->allocated_by);
}

// Only damage that starts at a live block's edge, or a wrong claim, is sure to concern that block.
static bool may_be_for_earlier_block(const struct error *error) {
  const struct error_block *block = &error->block;
  if (!block->start || !block->address_was_used || error->by_pointer) return false;
  if (error->kind == ERROR_OVERFLOW)
    return error->address - block->start - block->size >= sizeof(uint64_t);
  if (error->kind == ERROR_UNDERFLOW)
    return block->start - error->address - error->length >= sizeof(uint64_t);
  return error->kind == ERROR_USE_AFTER_FREE || error->kind == ERROR_DOUBLE_FREE ||
         error->kind == ERROR_FREE_LIST || error->kind == ERROR_INVALID_FREE;
}

static void add_doubts(struct description *description, const struct error *error) {
  const struct error_block *block = &error->block;
  if (error->rival_stack) {
    add_event(description, "rival", "The block on the other side was allocated",
              (struct event){.stack = error->rival_stack});
    description_add_note(description,
                         "The address is far from any block. The likelier one is shown "
                         "first, but the pointer may belong to the other.");
  }
  if (!may_be_for_earlier_block(error)) return;
  add_word(description, "address_reused", block->earlier_stack ? "yes" : "possibly");
  if (block->earlier_stack != block->allocated_by.stack)
    add_event(description, "earlier", "An earlier block at this address was allocated",
              (struct event){.stack = block->earlier_stack});
  description_add_note(description,
                       "This address %s held an earlier block%s. The pointer may be left over from "
                       "that one; nothing can tell.",
                       block->earlier_stack ? "has" : "may have",
                       block->earlier_stack && block->earlier_stack == block->allocated_by.stack
                           ? " from the same place"
                           : "");
}

// Then the stack that found it has nothing to do with the block.
static bool found_in_passing(const struct error *error) {
  return error->moment == FOUND_LATER && (error->block.freed || error->in_passing);
}

static void add_here(struct description *description, const struct error *error,
                     struct stack here) {
  static const char *const verbs[] = {
      [ACCESS_NONE] = "Accessed", [ACCESS_READ] = "Read", [ACCESS_WRITE] = "Written"};
  struct text *title = &description_add_stack(description, "here", os_thread_id(), here)->title;
  switch (error->moment) {
  case FOUND_AT_INSTRUCTION: text_format(title, "%s here by", verbs[error->access]); break;
  case FOUND_AT_CALL: text_format(title, "In a call to %s by", function_of(error)); break;
  case FOUND_LATER: text_format(title, "Found later by %s, in", function_of(error)); break;
  }
}

// Damage can be measured only as far as the block's slot goes.
static bool may_go_further(const struct error *error) {
  if (error->moment != FOUND_LATER || error->length == 0) return false;
  return (error->kind == ERROR_OVERFLOW && error->address + error->length == error->readable_end) ||
         (error->kind == ERROR_UNDERFLOW && error->address == error->readable_start);
}

static void explain_access(struct description *description, const struct error *error) {
  static const char *const participles[] = {
      [ACCESS_NONE] = "accessed", [ACCESS_READ] = "read", [ACCESS_WRITE] = "written"};
  struct text *out = &description->summary;
  if (may_go_further(error)) text_add(out, "at least ");
  if (error->length > 0)
    text_add_count(out, error->length, "byte");
  else
    text_add(out, "memory");
  text_format(out, " %s ", participles[error->access]);
  if (error->block.start) {
    add_position(out, error->address, &error->block);
    return;
  }
  text_add(out, "in a part of the heap that holds no block");
  description_add_note(description, "The pointer has run far past its block, or is that of a "
                                    "block freed long ago.");
}

static void explain_double_free(struct text *out, const struct error *error) {
  bool raced = error->moment == FOUND_LATER;
  if (!raced) text_format(out, "%s called on ", function_of(error));
  add_block(out, &error->block, false);
  text_add(out, raced ? " freed by two threads at once" : " that was already freed");
}

static void explain_bad_pointer(struct description *description, const struct error *error) {
  bool freed = error->kind == ERROR_USE_AFTER_FREE;
  text_format(&description->summary, "the program followed a pointer that it read from %s",
              freed ? "a freed block" : "uninitialised heap memory");
  char filler_bytes[32];
  struct text filler = text_in(filler_bytes, sizeof filler_bytes);
  text_format(&filler, !freed && options.check_output ? "secret bytes" : "the byte 0x%x",
              (unsigned)(error->address >> 40 & 0xff));
  description_add_note(description, "%s is filled with %s, and the pointer is made of that.%s",
                       freed ? "Freed memory" : "New memory", filler.bytes,
                       error->block.start
                           ? " The block shown is the likely source: a register or a "
                             "local variable points to it."
                           : "");
  if (!freed) return;
  text_add(&description->rerun_purpose, "stop at the read of the freed block");
  text_add(&description->rerun_options, "mode=guard");
}

static void explain_invalid_free(struct description *description, const struct error *error) {
  struct text *out = &description->summary;
  const struct error_block *block = &error->block;
  text_format(out, "%s called on ", function_of(error));
  if (!block->start) {
    struct place place = place_describe(out, error->address, error->in_heap);
    add_word(description, "place", place.name);
    if (place.cause) description_add_note(description, "%s", place.cause);
    return;
  }
  text_add(out, "a pointer ");
  add_position(out, error->address, block);
  add_word(description, "place", "block");
  size_t offset = error->address - block->start;
  bool after_cookie =
      is_power_of_two(offset) && offset >= sizeof(size_t) && offset <= LARGEST_ARRAY_COOKIE;
  if (!block->freed && block->family == FAMILY_NEW_ARRAY && after_cookie)
    description_add_note(description, "The block is from new[], which may keep a count before the "
                                      "elements. Release it with delete[].");
  else if (!block->freed && block->family == FAMILY_NEW && offset < block->size)
    description_add_note(description, "If this deletes an object through a base class, that class "
                                      "needs a virtual destructor.");
}

static void explain_family_mismatch(struct description *description, const struct error *error) {
  struct text *out = &description->summary;
  text_format(out, "%s called on ", function_of(error));
  add_block(out, &error->block, false);
  text_format(out, " from %s", families[error->block.family].allocator);
  add_word(description, "allocator", families[error->block.family].allocator);
  description_add_note(description,
                       "Release it with %s. To let such mixing pass, set alloc_dealloc_mismatch=0.",
                       families[error->block.family].releaser);
}

static void add_alignment(struct text *out, size_t alignment) {
  text_format(out, alignment ? "alignment %zu" : "no alignment", alignment);
}

static void explain_alignment_mismatch(struct description *description, const struct error *error) {
  struct text *out = &description->summary;
  text_format(out, "%s called with ", function_of(error));
  add_alignment(out, error->claimed_alignment);
  text_add(out, " on ");
  add_block(out, &error->block, false);
  text_add(out, " that was allocated with ");
  add_alignment(out, error->alignment);
  description_add_number(description, "alignment", error->alignment);
  description_add_number(description, "claimed_alignment", error->claimed_alignment);
  description_add_note(description,
                       "delete must get the same std::align_val_t as new. The usual causes are "
                       "new (std::align_val_t(N)) with a plain delete, a base class that has no "
                       "virtual destructor, and code built partly before C++17. To let this pass, "
                       "set new_delete_type_mismatch=0.");
}

static void add_source(struct description *description, struct range source) {
  description_add_fact(
      description, (struct fact){"source", FACT_ADDRESS, true, .number = (int64_t)source.start});
  description_add_number(description, "source_length", source.end - source.start);
}

static void explain_overlap(struct description *description, const struct error *error) {
  struct text *out = &description->summary;
  uintptr_t to = error->address, from = error->source.start;
  text_format(out, "%s called with a source and a destination that share ", function_of(error));
  text_add_count(out, min_size(to + error->length, error->source.end) - max_size(to, from), "byte");
  text_add(out, error->block.start ? " of " : ", at ");
  if (error->block.start)
    add_block(out, &error->block, false);
  else
    add_word(description, "place", place_describe(out, to, false).name);
  add_source(description, error->source);
  description_add_note(description,
                       "The result depends on the processor and on the version of libc. memmove "
                       "allows overlap. To let this pass, set check_overlap=0.");
}

static void explain_unwritten(struct description *description, const struct error *error) {
  struct text *out = &description->summary;
  text_format(out, "%s sends ", function_of(error));
  text_add_count(out, error->length, "uninitialised byte");
  text_format(out, " out of the process, at offset %zu of its %zu",
              error->address - error->source.start, error->source.end - error->source.start);
  add_source(description, error->source);
  description_add_note(description,
                       "They hold what Heapward fills new blocks with%s. The usual causes are "
                       "padding in a structure, and a length that counts more than was stored.",
                       error->block.start ? ", though they may have been copied from another block"
                                          : ", so they were copied from the heap");
}

static void explain_size_mismatch(struct description *description, const struct error *error) {
  struct text *out = &description->summary;
  text_format(out, "%s called with size %zu on ", function_of(error), error->claimed_size);
  add_block(out, &error->block, false);
  description_add_number(description, "claimed_size", error->claimed_size);
  bool through_base = error->block.family == FAMILY_NEW && error->claimed_size < error->block.size;
  description_add_note(description, "%sTo let wrong sizes pass, set new_delete_type_mismatch=0.",
                       through_base ? "The usual cause is deleting an object through a base class "
                                      "that has no virtual destructor. "
                                    : "");
}

static void explain_kind(struct description *description, const struct error *error) {
  struct text *out = &description->summary;
  switch (error->kind) {
  case ERROR_DOUBLE_FREE: explain_double_free(out, error); break;
  case ERROR_INVALID_FREE: explain_invalid_free(description, error); break;
  case ERROR_FAMILY_MISMATCH: explain_family_mismatch(description, error); break;
  case ERROR_SIZE_MISMATCH:
    if (error->alignment != error->claimed_alignment)
      explain_alignment_mismatch(description, error);
    else
      explain_size_mismatch(description, error);
    break;
  case ERROR_OVERLAP: explain_overlap(description, error); break;
  case ERROR_UNWRITTEN: explain_unwritten(description, error); break;
  case ERROR_INVALID_HEAP:
    text_format(out, "%s called on %s", function_of(error), error->heap);
    break;
  case ERROR_FREE_LIST:
    text_add(out, "the allocator's link in a free block was overwritten");
    description_add_note(description, "The cause is an earlier write to the freed block, or an "
                                      "overflow of a block before it.");
    break;
  default: explain_access(description, error); break;
  }
}

static void suggest_guarding_site(struct description *description, const struct error *error) {
  const struct error_block *block = &error->block;
  struct text *settings = &description->rerun_options;
  text_add(&description->rerun_purpose, "stop at the instruction that does the damage");
  // Each setting that differs from its default is repeated or undone, so that these work alone
  // and also after the present ones.
  if (options.mode != MODE_DEBUG) text_add(settings, "mode=debug:");
  text_format(settings, "guard_site=%012lx", stack_by_id(block->allocated_by.stack).site_id);
  if (error->kind == ERROR_UNDERFLOW) text_add(settings, ":guard_side=below");
  if (error->kind == ERROR_OVERFLOW) {
    if (options.guard_side == GUARD_BELOW) text_add(settings, ":guard_side=above");
    size_t alignment = max_size(USUAL_ALIGNMENT, options.guard_align);
    if (error->address - block->start < align_up(block->size, alignment))
      // The other guarded blocks would be misaligned too.
      text_add(settings, options.guard_extra ? ":guard_align=1:auto_guard=0:guard_extra=0"
                                             : ":guard_align=1:auto_guard=0");
  }
  // Or the rerun would end at an earlier error.
  if (options.on_error == ON_ERROR_CONTINUE) text_add(settings, ":on_error=continue");
  static struct options defaults; // a page or more, and only one report is written at a time
  options_set_defaults(&defaults);
  if (options.stack_depth != defaults.stack_depth)
    text_format(settings, ":stack_depth=%u", options.stack_depth);
}

void explain_secure_mode(struct description *description) {
  if (!SECURE) return;
  text_add(&description->rerun_purpose,
           "see whole stacks, which secure mode keeps only for some blocks");
  text_add(&description->rerun_options, "mode=debug");
}

static void suggest_rerun(struct description *description, const struct error *error) {
  if (error->kind == ERROR_INVALID_HEAP) return;
  bool damage = error->moment == FOUND_LATER && error->kind != ERROR_DOUBLE_FREE;
  if (damage && error->kind != ERROR_FREE_LIST)
    description_add_note(description, "The write happened earlier: the stack under \"Found later\" "
                                      "shows only where it was noticed.");
  if (!debugging() && !error->block.allocated_by.tid) {
    if (error->block.start || error->in_heap || error->kind != ERROR_INVALID_FREE)
      explain_secure_mode(description);
  } else if (damage && error->block.allocated_by.stack && error->kind != ERROR_FREE_LIST) {
    suggest_guarding_site(description, error);
  } else if (damage || (error->kind == ERROR_WILD_ACCESS && options.mode != MODE_GUARD)) {
    text_add(&description->rerun_purpose, "stop at the first bad access");
    text_add(&description->rerun_options, "mode=guard");
    if (error->kind == ERROR_UNDERFLOW) text_add(&description->rerun_options, ":guard_side=below");
  }
}

// AddressSanitizer has a word for each function's overlap.
static const char *kind_of(const struct error *error) {
  static char bytes[48];
  if (error->kind != ERROR_OVERLAP) return kind_names[error->kind];
  struct text kind = text_in(bytes, sizeof bytes);
  text_format(&kind, "%s-%s", function_of(error), kind_names[error->kind]);
  return bytes;
}

struct description *explain_error(const struct error *error, struct stack here) {
  static const char *const accesses[] = {[ACCESS_READ] = "read", [ACCESS_WRITE] = "write"};
  static const char *const moments[] = {
      [FOUND_AT_INSTRUCTION] = "instruction", [FOUND_AT_CALL] = "call", [FOUND_LATER] = "later"};
  struct description *description = description_begin(TOPIC_ERROR, kind_of(error));
  if (found_in_passing(error)) add_history(description, &error->block);
  add_here(description, error, here);
  if (!found_in_passing(error)) add_history(description, &error->block);
  add_doubts(description, error);
  add_whereabouts(description, error->address,
                  error->by_pointer ? &(struct error_block){0} : &error->block);
  add_word(description, "found", moments[error->moment]);
  add_word(description, "found_by", error->function);
  if (error->by_pointer) {
    explain_bad_pointer(description, error);
    return description;
  }
  if (is_access(error)) add_word(description, "access", accesses[error->access]);
  if (error->length > 0) description_add_number(description, "length", error->length);
  explain_kind(description, error);
  if (is_access(error) || error->kind == ERROR_FREE_LIST) description_add_bytes(description, error);
  suggest_rerun(description, error);
  return description;
}

struct description *explain_address(uintptr_t address, const struct error_block *block,
                                    bool in_heap) {
  struct description *description = description_begin(TOPIC_ADDRESS, NULL);
  struct text *out = &description->summary;
  text_format(out, "0x%lx is ", address);
  add_whereabouts(description, address, block);
  if (!block->start) {
    add_word(description, "place", place_describe(out, address, in_heap).name);
    return description;
  }
  if (address == block->start) {
    text_add(out, "the start of ");
    add_block(out, block, true);
  } else {
    add_position(out, address, block);
  }
  if (!block->freed) text_format(out, " from %s", families[block->family].allocator);
  add_history(description, block);
  if (!block->allocated_by.tid) explain_secure_mode(description);
  return description;
}
