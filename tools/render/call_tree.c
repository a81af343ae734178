#include "render/call_tree.h"

#include "render/style.h"
#include "snapshot/sites.h"
#include "symbols/stack.h"

#include <string.h>

enum { HEAVY_PART = 10, DEEPEST_INDENT = 40 };

// A site on its way from the root to its leaf.
struct climber {
  const struct site_row *site;
  struct stack stack;
  size_t frame, call;       // as in a stack_walk
  const struct call *place; // NULL beyond the leaf, and for a site without a stack
  uint64_t key;             // of the row that it has reached
};

// The climbers that have reached one row.
struct branch {
  struct tree_row row;
  struct climber *climbers;
  size_t count;
};

struct builder {
  struct call_tree *tree;
  const struct table *table;
  const struct column *weight;
  uint64_t heavy; // the least weight of a branch that opens by itself
};

static uint64_t key_below(uint64_t key, const struct call *call) {
  if (!call->function) return checksum_step(key, call->frame);
  for (const char *next = call->function; *next; next++) key = checksum_step(key, (uint8_t)*next);
  return checksum_step(key, 0);
}

static void climb(struct climber *climber, bool bottom_up) {
  struct stack_walk walk = {&climber->stack, climber->frame, climber->call};
  climber->place = bottom_up ? next_call(&walk) : previous_call(&walk);
  climber->frame = walk.frame;
  climber->call = walk.call;
  if (climber->place) climber->key = key_below(climber->key, climber->place);
}

static struct climber start_climbing(const struct site_row *site, bool bottom_up) {
  struct climber start = {site, without_start_up(site->stack),
                          .key = (site->id == REGION_SITE_REST ? 2U : 0U) + bottom_up};
  start.frame = bottom_up ? 0 : start.stack.depth;
  struct climber climber = start;
  climb(&climber, bottom_up);
  // Containers and operator new would be the root of everything.
  for (struct climber own = climber; bottom_up && own.place; climb(&own, true)) {
    if (is_in_system_library(own.place)) continue;
    own.key = key_below(start.key, own.place);
    return own;
  }
  return climber;
}

DEFINE_ORDER(by_key, struct climber, key)

static struct branch gather_branch(struct climber *first, const struct climber *end) {
  struct branch branch = {.row = {.key = first->key}, .climbers = first};
  if (first->place)
    call_short_name(first->place, branch.row.label, SHORT_NAME_BYTES);
  else
    snprintf(branch.row.label, SHORT_NAME_BYTES, "%s", name_of_empty_stack(&first->stack));
  for (const struct climber *next = first; next < end && next->key == first->key; next++) {
    add_usage(&branch.row.usage, &next->site->usage);
    add_profile(&branch.row.profile, &next->site->profile);
    branch.count++;
  }
  return branch;
}

static int by_table_order(const void *left, const void *right, void *table) {
  return compare_rows(table, left, right);
}

static uint64_t weight_of(const struct builder *builder, const struct tree_row *row) {
  return or_zero(*(const uint64_t *)value_in(row, builder->weight));
}

static bool is_open(const struct builder *builder, const struct tree_row *row) {
  const struct call_tree *tree = builder->tree;
  for (size_t i = 0; i < tree->choices.count; i++)
    if (tree->choices.items[i].key == row->key) return tree->choices.items[i].is_open;
  return !tree->bottom_up && weight_of(builder, row) >= builder->heavy;
}

static void add_row(struct builder *builder, const struct branch *branch, const struct call *call,
                    int depth) {
  struct tree_row *row = ARRAY_APPEND(builder->tree->rows);
  *row = branch->row;
  const char *mark = row->is_open ? glyph("▾", "-") : glyph("▸", "+");
  char file[SHORT_NAME_BYTES / 2] = "";
  if (call && call->file) copy_printable(file, sizeof file, basename(call->file), sizeof file);
  snprintf(row->label, sizeof row->label, "%*s" FAINT "%s" PLAIN " %.*s" LABEL " %s",
           MIN(depth, DEEPEST_INDENT), "", row->has_branches ? mark : " ", SHORT_NAME_BYTES,
           branch->row.label, file);
}

static void add_branches(struct builder *builder, struct climber *climbers, size_t count,
                         int depth) {
  qsort(climbers, count, sizeof *climbers, by_key);
  ARRAY_OF(struct branch) branches = {.count = 0};
  for (size_t i = 0; i < count; i += branches.items[branches.count - 1].count)
    *ARRAY_APPEND(branches) = gather_branch(&climbers[i], climbers + count);
  if (branches.count > 1)
    qsort_r(branches.items, branches.count, sizeof(struct branch), by_table_order,
            (void *)builder->table);

  for (size_t i = 0; i < branches.count; i++) {
    struct branch *branch = &branches.items[i];
    const struct call *call = branch->climbers->place;
    size_t going_on = 0;
    for (size_t j = 0; j < branch->count; j++) {
      climb(&branch->climbers[j], builder->tree->bottom_up);
      if (branch->climbers[j].place) branch->climbers[going_on++] = branch->climbers[j];
    }
    branch->row.has_branches = going_on > 0;
    branch->row.is_open = going_on > 0 && is_open(builder, &branch->row);
    add_row(builder, branch, call, depth);
    if (branch->row.is_open) add_branches(builder, branch->climbers, going_on, depth + 1);
  }
  free(branches.items);
}

void call_tree_tabulate(struct call_tree *tree, struct table *table, const struct summary *summary,
                        const char *filter) {
  struct builder builder = {tree, table, table->sorted_by, .heavy = 0};
  if (builder.weight->type != VALUE_BYTES && builder.weight->type != VALUE_COUNT)
    builder.weight = find_column(table->columns, "live_bytes");
  struct climber *climbers = must_have(calloc(summary->sites.count + 1, sizeof *climbers));
  struct tree_row whole = {.key = 0};
  size_t count = 0;
  for (size_t i = 0; i < summary->sites.count; i++) {
    const struct site_row *site = &summary->sites.items[i];
    if (!has_been_used(&site->usage) ||
        (filter && *filter && !stack_mentions(&site->stack, filter)))
      continue;
    climbers[count++] = start_climbing(site, tree->bottom_up);
    add_usage(&whole.usage, &site->usage);
    add_profile(&whole.profile, &site->profile);
  }
  builder.heavy = MAX(weight_of(&builder, &whole) / HEAVY_PART, 1);
  tree->rows.count = table->rows.count = 0;
  add_branches(&builder, climbers, count, 0);
  for (size_t i = 0; i < tree->rows.count; i++) *ARRAY_APPEND(table->rows) = &tree->rows.items[i];
  free(climbers);
}

void call_tree_choose(struct call_tree *tree, uint64_t key, bool is_open) {
  size_t i = 0;
  while (i < tree->choices.count && tree->choices.items[i].key != key) i++;
  if (i == tree->choices.count) ARRAY_RESIZE(tree->choices, i + 1);
  tree->choices.items[i] = (struct tree_choice){key, is_open};
}

static bool is_named(const struct call *call, const char *text) {
  if (call->function && !strcasestr(call->function, text)) return false;
  char name[SHORT_NAME_BYTES];
  call_short_name(call, name, sizeof name);
  return strcasestr(name, text);
}

bool call_tree_reveal(struct call_tree *tree, const struct summary *summary, const char *text) {
  for (size_t i = 0; i < summary->sites.count; i++) {
    const struct site_row *site = &summary->sites.items[i];
    if (!has_been_used(&site->usage)) continue;
    struct climber start = start_climbing(site, tree->bottom_up);
    struct climber goal = start;
    while (goal.place && !is_named(goal.place, text)) climb(&goal, tree->bottom_up);
    if (!goal.place) continue;
    for (; start.key != goal.key; climb(&start, tree->bottom_up))
      call_tree_choose(tree, start.key, true);
    return true;
  }
  return false;
}

void call_tree_release(struct call_tree *tree) {
  free(tree->choices.items);
  free(tree->rows.items);
  *tree = (struct call_tree){.bottom_up = false};
}
