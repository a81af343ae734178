#include "override/checked/landing.h"

#include "base/os/os.h"
#include "core/page/request.h"
#include "override/checked/bounds.h"

// At the end of its mapping, so that the data starts on a page, as O_DIRECT needs.
struct landing {
  struct landing *next;
  size_t mapped;
};

void *landing_open(struct landing **list, const void *buffer, size_t known, size_t size) {
  if (size > LARGEST_REQUEST) return (void *)buffer;
  size_t mapped = align_up(size + sizeof(struct landing), os_page_size);
  uintptr_t start = os_map(mapped, 0);
  if (!start) return (void *)buffer;
  struct landing *landing = (struct landing *)(start + mapped) - 1;
  *landing = (struct landing){*list, mapped};
  *list = landing;
  copy_bytes((void *)start, buffer, known);
  return (void *)start;
}

void landing_deliver(const char *function, void *buffer, const void *at, size_t size) {
  check_write(function, buffer, size);
  if (at != buffer) copy_bytes(buffer, at, size);
}

void landings_close(struct landing *list) {
  for (struct landing *next; list; list = next) {
    next = list->next;
    os_unmap((uintptr_t)(list + 1) - list->mapped, list->mapped);
  }
}
