#include "core/page/protection.h"

#include "base/os/os.h"

#include <sys/mman.h>

static bool keys_in_use;

void protection_note_keys(void) { store_relaxed(&keys_in_use, true); }

void protection_note(uintptr_t start, size_t size) {
  // A range that starts outside the heap is not one of the program's blocks.
  for (uintptr_t at = start; at - start < size;) {
    struct page *page = page_map_find(at);
    if (!page || at - page->start >= page->size) return;
    if (this_thread.locks_held) {
      store_relaxed(&page->host_protected, true);
    } else if (!load_relaxed(&page->host_protected)) {
      // A walk that is reading the page ends first.
      lock_acquire(&page->segment->lock);
      store_relaxed(&page->host_protected, true);
      lock_release(&page->segment->lock);
    }
    at = page->start + page->size;
  }
}

void block_undo_protection(const struct block *block) {
  // Only the OS pages that lie wholly in its room: the others may be another block's to protect.
  uintptr_t start = align_up(block->room_start, os_page_size);
  uintptr_t end = align_down(block->room_end, os_page_size);
  if (start >= end) return;
  if (load_relaxed(&keys_in_use))
    OS_CALL(SYS_pkey_mprotect, start, end - start, PROT_READ | PROT_WRITE, 0);
  else
    os_protect(start, end - start, true);
}

static bool can_read_range(uintptr_t start, uintptr_t end) {
  return start >= end || (os_can_read(start) && os_can_read(end - 1));
}

bool block_canaries_are_readable(const struct block *block) {
  return can_read_range(front_canary_start(block), block->start) &&
         can_read_range(block->start + block->size, rear_canary_end(block));
}
