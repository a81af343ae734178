// A doubly linked list through its members. Zeroed, it is empty.
#pragma once

#include "base/assert.h"

struct list_node {
  struct list_node *next, *previous;
};

struct list {
  struct list_node *first, *last;
};

// The body may remove `node`, and no other member.
#define LIST_FOR_EACH(node, list)                                                                  \
  for (struct list_node * (node) = (list)->first, *node##_next;                                    \
       (node) && (node##_next = (node)->next, true); (node) = node##_next)

static inline void list_insert_after(struct list *list, struct list_node *previous,
                                     struct list_node *node) {
  struct list_node **link = previous ? &previous->next : &list->first;
  *node = (struct list_node){.next = *link, .previous = previous};
  *(node->next ? &node->next->previous : &list->last) = node;
  *link = node;
}

static inline void list_push_front(struct list *list, struct list_node *node) {
  list_insert_after(list, NULL, node);
}

static inline void list_push_back(struct list *list, struct list_node *node) {
  list_insert_after(list, list->last, node);
}

static inline void list_remove(struct list *list, struct list_node *node) {
  ASSERT((node->previous ? node->previous->next : list->first) == node);
  ASSERT((node->next ? node->next->previous : list->last) == node);
  *(node->previous ? &node->previous->next : &list->first) = node->next;
  *(node->next ? &node->next->previous : &list->last) = node->previous;
}
