#include "debug/changed_pages.h"

#include "base/os/os.h"

// Bits of an entry of /proc/PID/pagemap. A page that has been copied is no longer shared.
#define PAGE_SWAPPED (UINT64_C(1) << 62)
#define PAGE_EXCLUSIVE (UINT64_C(1) << 56)

enum { BATCH_PAGES = 512 };

static bool forked, in_use;
static long file;
static size_t batch_number; // SIZE_MAX if there is none
static uint64_t batch[BATCH_PAGES];

void changed_pages_note_fork(void) {
  forked = true;
  in_use = false;
}

bool changed_pages_open(void) {
  if (!forked || __atomic_exchange_n(&in_use, true, __ATOMIC_ACQUIRE)) return false;
  file = os_open("/proc/thread-self/pagemap");
  batch_number = SIZE_MAX;
  if (os_failed(file)) store_release(&in_use, false);
  return !os_failed(file);
}

void changed_pages_close(void) {
  OS_CALL(SYS_close, file);
  // Release pairs with the exchange above.
  store_release(&in_use, false);
}

bool range_has_changed(struct range range) {
  unsigned shift = floor_log2(os_page_size);
  for (size_t page = range.start >> shift; page <= (range.end - 1) >> shift; page++) {
    if (page / BATCH_PAGES != batch_number) {
      batch_number = SIZE_MAX;
      if (OS_CALL(SYS_pread64, file, batch, sizeof batch, page / BATCH_PAGES * sizeof batch) !=
          sizeof batch)
        return true;
      batch_number = page / BATCH_PAGES;
    }
    if (batch[page % BATCH_PAGES] & (PAGE_EXCLUSIVE | PAGE_SWAPPED)) return true;
  }
  return false;
}
