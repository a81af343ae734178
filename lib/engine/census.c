#include "engine/census.h"

#include "base/os/os.h"
#include "core/heap/release.h"
#include "core/page/walk.h"
#include "engine/start.h"

#include <errno.h>

#define FIRST_BYTES (256 * KiB)

// Each area is followed by the addresses of its `live_blocks`.
struct census {
  block_choice *chooses;
  const void *which;
  struct range room;
  uintptr_t end;
  const struct page *page; // of the last area
  struct area *area;
};

static bool note(const struct block *block, void *context) {
  struct census *census = context;
  if (!is_live(block->state) || !census->chooses(block, census->which)) return true;
  if (census->room.end - census->end < sizeof(struct area) + sizeof block->start) return false;
  const struct page *page = block->page;
  if (page != census->page) {
    census->page = page;
    census->area = (struct area *)census->end;
    census->end += sizeof(struct area);
    *census->area = page->slot_size ? (struct area){slot_start(page, 1), page->slot_size,
                                                    page->capacity, load_relaxed(&page->extent), 0}
                                    : (struct area){block->start, block->size, 1, 1, 0};
  }
  census->area->live_blocks++;
  store_word(census->end, block->start);
  census->end += sizeof block->start;
  return true;
}

static bool tell(const struct census *census, bool with_blocks, area_visitor *visit,
                 void *context) {
  for (uintptr_t at = census->room.start; at < census->end;) {
    const struct area *area = (const struct area *)at;
    const uintptr_t *starts = (const uintptr_t *)(area + 1);
    if (!visit(area, NULL, area->slot_size, context)) return false;
    for (size_t i = 0; with_blocks && i < area->live_blocks; i++) {
      struct block block;
      if (block_find_live(starts[i], &block) &&
          !visit(area, (void *)block.start, block.size, context))
        return false;
    }
    at = (uintptr_t)(starts + area->live_blocks);
  }
  return true;
}

bool census_visit(block_choice *chooses, const void *which, bool with_blocks, area_visitor *visit,
                  void *context) {
  library_ensure_started();
  for (size_t bytes = FIRST_BYTES;; bytes *= 8) {
    uintptr_t start = os_map(bytes, 0);
    if (!start) break;
    struct census census = {chooses, which, range_at(start, bytes), .end = start};
    bool fits = walk_slots(&(struct walk){0}, note, &census);
    bool whole = fits && tell(&census, with_blocks, visit, context);
    os_unmap(start, bytes);
    if (fits) return whole;
  }
  errno = ENOMEM;
  return false;
}
