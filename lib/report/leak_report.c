#include "report/leak_report.h"

#include "base/options.h"
#include "report/explain.h"
#include "report/output/log.h"
#include "report/output/symbolizer.h"
#include "report/suppress/suppressions.h"

struct amount {
  size_t blocks, bytes;
};

// Looks up as many groups from `first` on as one run of the symbolizer takes. Returns their end.
static size_t look_up(const struct leak_group *groups, size_t first, size_t count) {
  size_t end = first;
  symbolizer_begin();
  for (; end < count; end++) {
    struct stack stack = stack_by_id(groups[end].stack);
    if (!symbolizer_want(stack.frames, stack.depth)) break;
  }
  symbolizer_resolve();
  return end;
}

void leaks_mark_suppressed(struct leak_group *groups, size_t count) {
  bool possible = suppressions_exist_for(ERROR_LEAK);
  for (size_t i = 0, named = 0; i < count; i++) {
    if (possible && i >= named) named = look_up(groups, i, count);
    struct stack stack = stack_by_id(groups[i].stack);
    groups[i].suppressed = possible && suppressions_cover_leak(stack, groups[i].indirect);
  }
}

static bool comes_before(const struct leak_group *a, const struct leak_group *b) {
  if (a->suppressed != b->suppressed) return b->suppressed;
  if (a->indirect != b->indirect) return b->indirect;
  return a->bytes != b->bytes ? a->bytes > b->bytes : a->stack < b->stack;
}

// Shell's method, since qsort may allocate.
static void sort(struct leak_group *groups, size_t count) {
  for (size_t gap = count; gap > 1;) {
    gap = gap < 5 ? 1 : gap * 5 / 11;
    for (size_t i = gap; i < count; i++) {
      struct leak_group moved = groups[i];
      size_t at = i;
      for (; at >= gap && comes_before(&moved, &groups[at - gap]); at -= gap)
        groups[at] = groups[at - gap];
      groups[at] = moved;
    }
  }
}

static void add_amount(struct text *out, struct amount amount) {
  text_add_count(out, amount.bytes, "byte");
  text_add(out, " in ");
  text_add_count(out, amount.blocks, "block");
}

static void write_group(const struct leak_group *group) {
  struct description *description = description_begin(TOPIC_ERROR, kind_names[ERROR_LEAK]);
  const char *reach = group->indirect ? "indirect" : "direct";
  text_format(&description->summary, "%s leak of ", reach);
  add_amount(&description->summary, (struct amount){group->blocks, group->bytes});
  text_add(&description->summary,
           group->indirect ? " that only other leaked blocks point to" : " that nothing points to");
  description_add_fact(description, (struct fact){"leak", FACT_WORD, .word = reach});
  description_add_number(description, "blocks", group->blocks);
  description_add_number(description, "bytes", group->bytes);
  if (group->example)
    description_add_fact(description, (struct fact){"example", FACT_ADDRESS, true,
                                                    .number = (int64_t)group->example});
  explain_site(description, group->stack);
  if (debugging() || group->stack)
    text_add(&description_add_stack(description, "allocated", 0, stack_by_id(group->stack))->title,
             "Allocated here");
  if (!debugging()) explain_secure_mode(description);
  description_name_frames(description);
  struct stack stack = stack_by_id(group->stack);
  if (options.gen_suppressions) suppressions_suggest_for_leak(description, stack);
  description->identity = (struct identity){.bug = stack.site_id * 2 + group->indirect};
  log_write(description);
}

static void write_summary(struct amount direct, struct amount indirect, struct amount suppressed) {
  struct description *description = description_begin(TOPIC_SUMMARY, kind_names[ERROR_LEAK]);
  struct text *out = &description->summary;
  add_amount(out, (struct amount){direct.blocks + indirect.blocks, direct.bytes + indirect.bytes});
  text_add(out, " leaked");
  if (indirect.blocks > 0) {
    text_add(out, ", of which ");
    add_amount(out, indirect);
    text_add(out, " indirectly");
  }
  if (suppressed.blocks > 0) {
    text_add(out, "; another ");
    add_amount(out, suppressed);
    text_add(out, " suppressed");
  }
  description_add_number(description, "direct_blocks", direct.blocks);
  description_add_number(description, "direct_bytes", direct.bytes);
  description_add_number(description, "indirect_blocks", indirect.blocks);
  description_add_number(description, "indirect_bytes", indirect.bytes);
  description_add_number(description, "suppressed_blocks", suppressed.blocks);
  description_add_number(description, "suppressed_bytes", suppressed.bytes);
  log_write(description);
}

size_t leaks_write(struct leak_group *groups, size_t count) {
  struct amount direct = {0};
  struct amount indirect = {0};
  struct amount suppressed = {0};
  leaks_mark_suppressed(groups, count);
  sort(groups, count);
  for (size_t i = 0, named = 0; i < count; i++) {
    const struct leak_group *group = &groups[i];
    struct amount *total = group->suppressed ? &suppressed : group->indirect ? &indirect : &direct;
    total->blocks += group->blocks;
    total->bytes += group->bytes;
    if (group->suppressed) continue;
    if (i >= named) named = look_up(groups, i, count);
    write_group(group);
  }
  size_t reported = direct.blocks + indirect.blocks;
  if (reported > 0) write_summary(direct, indirect, suppressed);
  return reported;
}
