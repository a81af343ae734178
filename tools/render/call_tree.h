// Sites merged by the functions that they share, as the rows of a table. Only the open branches are
// walked, so the cost grows with what is shown.
#pragma once

#include "render/table.h"

enum { TREE_LABEL_BYTES = 512 };

struct tree_row {
  uint64_t key; // stands for the path from the root, from one sample to the next
  struct usage usage;
  struct profile profile;
  char label[TREE_LABEL_BYTES];
  bool has_branches, is_open;
};

struct tree_choice {
  uint64_t key;
  bool is_open;
};

// Empty and top-down when zeroed.
struct call_tree {
  bool bottom_up;                       // the roots allocate, and their branches are their callers
  ARRAY_OF(struct tree_choice) choices; // top-down, other branches are open if they are heavy
  ARRAY_OF(struct tree_row) rows;
};

// Fills the table from the sites that mention `filter`, which may be NULL. Siblings are in the
// table's order, which must be set, like its columns.
void call_tree_tabulate(struct call_tree *tree, struct table *table, const struct summary *summary,
                        const char *filter);
void call_tree_choose(struct call_tree *tree, uint64_t key, bool is_open);
// Opens the way to a function that has `text` in its name. False if there is none.
bool call_tree_reveal(struct call_tree *tree, const struct summary *summary, const char *text);
void call_tree_release(struct call_tree *tree);
