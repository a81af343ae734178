#include "stats/sharing.h"

#include "base/os/os.h"

#include <sys/shm.h>

// Each new region takes a share of what is left to us, so that later processes get one too.
enum { SHARE_OF_ROOM = 8, OWNER_ONLY = 0600, FEW_SEGMENTS = 1024 };

// More than any machine has.
#define ENDLESS_PAGES ((size_t)1 << 40)

// What we may still take. It is negative when more than our part is in use.
struct room {
  int64_t segments, pages;
  size_t bytes_each;
  bool ample;
};

// Counting the segments takes a walk through them all, so a bound will do while it is low.
static struct room measure(void) {
  struct shminfo limits = {0};
  struct shm_info usage = {0};
  long highest_index = OS_CALL(SYS_shmctl, 0, IPC_INFO, &limits);
  if (os_failed(highest_index)) return (struct room){0};
  bool ample = limits.shmmni >= FEW_SEGMENTS && (size_t)highest_index < limits.shmmni / 4 &&
               limits.shmall >= ENDLESS_PAGES;
  if (!ample && os_failed(OS_CALL(SYS_shmctl, 0, SHM_INFO, &usage))) return (struct room){0};
  return (struct room){.segments = (int64_t)(limits.shmmni / 2) - usage.used_ids,
                       .pages = (int64_t)min_size(limits.shmall / 2, ENDLESS_PAGES) -
                                (int64_t)min_size(usage.shm_tot, ENDLESS_PAGES),
                       .bytes_each = limits.shmmax,
                       .ample = ample};
}

size_t sharing_room(void) {
  struct room room = measure();
  if (room.segments <= 0 || room.pages <= 0) return 0;
  return min_size(room.bytes_each, (size_t)room.pages / SHARE_OF_ROOM * os_page_size);
}

// Processes that start together all see the same room.
static bool has_overstepped(void) {
  struct room room = measure();
  return room.segments < 0 || room.pages < 0;
}

bool sharing_begin(struct range mapping) {
  size_t size = mapping.end - mapping.start;
  struct room room = measure();
  if (room.segments <= 0 || room.pages < (int64_t)(size / os_page_size)) return false;
  long id = OS_CALL(SYS_shmget, IPC_PRIVATE, size, IPC_CREAT | SHM_NORESERVE | OWNER_ONLY);
  if (os_failed(id)) return false;
  // Under mlockall(MCL_FUTURE), a plain attach would bring in every page. Only a fork's child
  // and a starting process come here, and neither inherits that setting.
  bool attached = (room.ample || !has_overstepped()) &&
                  !os_failed(OS_CALL(SYS_shmat, id, mapping.start, SHM_REMAP));
  OS_CALL(SYS_shmctl, id, IPC_RMID, 0);
  return attached;
}
