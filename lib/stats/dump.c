#include "stats/dump.h"

#include "base/libc.h"
#include "base/options.h"
#include "base/os/os.h"
#include "base/os/proc.h"
#include "stats/region.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sys/resource.h>
#include <sys/stat.h>

enum { OWNER_ONLY = 0600, SUFFIX_BYTES = 64 };

// Mapped for each dump: the caller may be on a small stack, and a static one would need a lock.
struct workspace {
  char path[PATH_MAX];
  char temporary_path[PATH_MAX + SUFFIX_BYTES];
  struct region_header source;
};

static long name_files(struct workspace *work, const char *pattern) {
  struct text path = text_in(work->path, sizeof work->path);
  options_expand_path(&path, pattern);
  if (path.length + 1 >= path.capacity) return -ENAMETOOLONG;

  struct text temporary = text_in(work->temporary_path, sizeof work->temporary_path);
  text_format(&temporary, "%s.%u-%lx.tmp", work->path, os_thread_id(), os_wall_nanoseconds());
  return path.length > 0 ? 0 : -ENOENT;
}

// From the private copy of the section table, since the program can scribble on the shared one.
static void describe_region(struct region_header *header) {
  store_word((uintptr_t)header->magic, load_word((uintptr_t)REGION_MAGIC));
  header->version = REGION_VERSION;
  for (uint32_t type = SECTION_PROCESS; type < SECTION_END; type++)
    header->sections[header->section_count++] = region_section(type);
}

static void *records_of(struct region_header *snapshot, enum region_section_type type) {
  return (char *)snapshot + snapshot->sections[type - SECTION_PROCESS].offset;
}

static void fill_snapshot(struct region_header *snapshot, const struct region_header *source,
                          enum region_cause cause) {
  const char *region = (const char *)region_process - source->sections[0].offset;
  snapshot_copy_records(snapshot, region, source);

  struct region_process *process = records_of(snapshot, SECTION_PROCESS);
  process->cause = cause;
  process->saved_ns = os_wall_nanoseconds();
  process->resident_bytes = proc_resident().bytes;

  // Most threads are named after their first allocation.
  struct region_thread *threads = records_of(snapshot, SECTION_THREADS);
  for (uint32_t i = 0; i < source->sections[SECTION_THREADS - SECTION_PROCESS].count; i++)
    if (threads[i].tid != 0) proc_thread_name(threads[i].tid, threads[i].name);
  snapshot->checksum = snapshot_checksum(snapshot);
}

static long check_destination(const char *path, size_t size) {
  // Writing past the limit would kill the program with SIGXFSZ.
  struct rlimit limit = {.rlim_cur = RLIM_INFINITY};
  OS_CALL(SYS_prlimit64, 0, RLIMIT_FSIZE, 0, &limit);
  if (size > limit.rlim_cur) return -EFBIG;

  // The rename must not replace a device, a pipe or a link such as /dev/stdout.
  struct stat status = {.st_mode = S_IFREG};
  OS_CALL(SYS_newfstatat, AT_FDCWD, path, &status, AT_SYMLINK_NOFOLLOW);
  if (S_ISREG(status.st_mode)) return 0;
  return S_ISDIR(status.st_mode) ? -EISDIR : -EEXIST;
}

static long write_file(const struct workspace *work, const struct region_header *snapshot) {
  long result = check_destination(work->path, snapshot->size);
  if (result != 0) return result;
  long file = OS_CALL(SYS_openat, AT_FDCWD, work->temporary_path,
                      O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, OWNER_ONLY);
  if (os_failed(file)) return file;

  result = write_fully((int)file, snapshot, snapshot->size);
  long closed = OS_CALL(SYS_close, file);
  if (result == 0) result = closed;
  if (result == 0)
    result = OS_CALL(SYS_renameat, AT_FDCWD, work->temporary_path, AT_FDCWD, work->path);
  if (result != 0) OS_CALL(SYS_unlinkat, AT_FDCWD, work->temporary_path, 0);
  return result;
}

static long dump_with(struct workspace *work, enum region_cause cause) {
  describe_region(&work->source);
  struct region_header layout;
  copy_bytes(&layout, &work->source, sizeof layout);
  snapshot_lay_out(&layout);

  size_t size = align_up(layout.size, os_page_size);
  struct region_header *snapshot = (struct region_header *)os_map(size, 0);
  if (!snapshot) return -ENOMEM;
  copy_bytes(snapshot, &layout, sizeof layout);
  fill_snapshot(snapshot, &work->source, cause);
  long result = write_file(work, snapshot);
  os_unmap((uintptr_t)snapshot, size);
  return result;
}

long region_dump(const char *pattern, enum region_cause cause) {
  size_t size = align_up(sizeof(struct workspace), os_page_size);
  struct workspace *work = (struct workspace *)os_map(size, 0);
  if (!work) return -ENOMEM;
  long result = name_files(work, pattern);
  if (result == 0) result = dump_with(work, cause);
  os_unmap((uintptr_t)work, size);
  return result;
}
