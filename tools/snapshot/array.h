// Arrays that keep their memory from one sample to the next, since fresh pages are costly.
#pragma once

#include <err.h>
#include <stdlib.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define COMPARE(a, b) (((a) > (b)) - ((a) < (b)))

// The tools have nothing better to do without memory than to say so.
static inline void *must_have(void *allocated) {
  if (!allocated) errx(EXIT_FAILURE, "out of memory");
  return allocated;
}

// Empty when zeroed. The owner frees `items`.
#define ARRAY_OF(type)                                                                             \
  struct {                                                                                         \
    __typeof__(type) *items;                                                                       \
    size_t count, capacity;                                                                        \
  }

static inline void *array_grow(void *items, size_t *capacity, size_t count, size_t item_size) {
  if (items && count <= *capacity) return items;
  *capacity = count + count / 2 + 1;
  return must_have(reallocarray(items, *capacity, item_size));
}

// New items are not initialised. Afterwards `items` is not NULL.
#define ARRAY_RESIZE(array, new_count)                                                             \
  ((array).count = (new_count),                                                                    \
   (array).items = array_grow((array).items, &(array).capacity, (array).count,                     \
                              sizeof(__typeof__(*(array).items))))

// Gives the address of a new last item.
#define ARRAY_APPEND(array)                                                                        \
  (ARRAY_RESIZE(array, (array).count + 1), &(array).items[(array).count - 1])

// Defines a comparison for qsort, bsearch and tsearch, smallest `field` first.
#define DEFINE_ORDER(name, type, field)                                                            \
  static int name(const void *a, const void *b) {                                                  \
    return COMPARE(((const type *)a)->field, ((const type *)b)->field);                            \
  }
