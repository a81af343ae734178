// A shopping list with a bug that glibc's malloc lets pass: the program keeps a pointer to an item
// while the array that holds it grows, and then writes through that pointer.
#include <stdio.h>
#include <stdlib.h>

struct item {
  char name[24];
};

struct list {
  struct item *items;
  size_t count;
};

static void name_item(struct item *item, const char *name) {
  snprintf(item->name, sizeof item->name, "%s", name);
}

static struct item *add_item(struct list *list, const char *name) {
  struct item *items = realloc(list->items, (list->count + 1) * sizeof *items);
  if (!items) abort();
  list->items = items;
  name_item(&items[list->count], name);
  return &items[list->count++];
}

int main(void) {
  struct list list = {NULL, 0};
  struct item *fruit = add_item(&list, "apples");
  add_item(&list, "bread");
  add_item(&list, "cheese");
  name_item(fruit, "pears"); // NOLINT(clang-analyzer-unix.Malloc): the array may have moved

  for (size_t i = 0; i < list.count; i++) puts(list.items[i].name);
  free(list.items);
  return 0;
}
