#include "snapshot/attachment.h"

#include "stats/format.h"

#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/shm.h>
#include <sys/stat.h>
#include <unistd.h>

// How /proc/PID/maps ends the line of a segment made with IPC_PRIVATE.
static const char private_segment[] = " /SYSV00000000 (deleted)\n";

struct search {
  struct attachment *attachment;
  struct process_status status;
  bool has_memory;
  bool has_library;
  bool denied;
  bool elsewhere;     // a segment in another IPC namespace was out of reach
  uint32_t other_pid; // the owner of a region that it has inherited
  int error;          // of any other failure to map a segment
};

struct mapping {
  uint64_t start, end;
  int id;
};

// A line reads "START-END PERMISSIONS OFFSET DEVICE INODE PATH". Segments mapped read-only are
// left out: they belong to a process that this one is watching.
static bool parse_candidate(const char *line, struct mapping *mapping) {
  static const char writable_from_start[] = " rw-s 00000000 ";
  if (!strstr(line, private_segment)) return false;
  char *next = NULL;
  mapping->start = strtoull(line, &next, 16);
  mapping->end = strtoull(next + 1, &next, 16);
  if (strncmp(next, writable_from_start, strlen(writable_from_start)) != 0) return false;
  const char *inode = strchr(next + strlen(writable_from_start), ' ');
  mapping->id = (int)strtol(inode, NULL, 10);
  return true;
}

static void *map_by_id(int id, size_t *size) {
  struct shmid_ds segment;
  if (shmctl(id, IPC_STAT, &segment) != 0) return MAP_FAILED;
  *size = segment.shm_segsz;
  // A segment that is not marked for removal is the program's own: leave it alone.
  errno = EINVAL;
  return segment.shm_perm.mode & SHM_DEST ? shmat(id, NULL, SHM_RDONLY) : MAP_FAILED;
}

static void *map_by_file(uint32_t tid, const struct mapping *mapping, size_t *size) {
  char name[64];
  snprintf(name, sizeof name, "map_files/%" PRIx64 "-%" PRIx64, mapping->start, mapping->end);
  FILE *file = process_open(tid, name);
  if (!file) return MAP_FAILED;
  struct stat status = {.st_size = 0};
  fstat(fileno(file), &status);
  *size = (size_t)status.st_size;
  void *region = mmap(NULL, *size, PROT_READ, MAP_SHARED, fileno(file), 0);
  fclose(file);
  return region;
}

// 0 if the header does not say, which the reader will then explain.
static uint32_t owner_of(const void *region, size_t size) {
  const struct region_header *header = region;
  const struct region_section first = header->sections[0];
  uint32_t pid = 0;
  if (header->version <= REGION_VERSION && first.type == SECTION_PROCESS &&
      first.offset <= size - sizeof(struct region_process))
    memcpy(&pid, (const char *)region + first.offset + offsetof(struct region_process, pid),
           sizeof pid);
  return pid;
}

static bool is_its_region(struct search *search, const void *region, size_t size) {
  if (size < sizeof(struct region_header)) return false;
  if (memcmp(region, REGION_MAGIC, strlen(REGION_MAGIC)) != 0) return false;
  // Pairs with the release of the magic.
  __atomic_thread_fence(__ATOMIC_ACQUIRE);
  uint32_t owner = owner_of(region, size);
  if (owner == 0 || owner == search->status.inner_pid) return true;
  search->other_pid = owner;
  return false;
}

static bool try_mapping(struct search *search, uint32_t tid, const struct mapping *mapping) {
  size_t size = 0;
  bool near = process_shares_our_ipc(tid);
  void *region = near ? map_by_id(mapping->id, &size) : map_by_file(tid, mapping, &size);
  if (region == MAP_FAILED) {
    if (errno == EACCES || errno == EPERM) *(near ? &search->denied : &search->elsewhere) = true;
    if (errno == ENOMEM || errno == EMFILE) search->error = errno;
    return false;
  }
  if (!is_its_region(search, region, size)) {
    munmap(region, size);
    return false;
  }
  *search->attachment =
      (struct attachment){.region = region, .size = size, .id = mapping->id, .tid = tid};
  return true;
}

// Any thread will do, but one that has exited, as the main thread may, shows no memory.
static bool search_thread(struct search *search, uint32_t tid) {
  FILE *maps = process_open(tid, "maps");
  if (!maps) {
    search->denied = errno == EACCES || errno == EPERM;
    return search->denied;
  }
  char *line = NULL;
  size_t capacity = 0;
  bool found = false;
  while (!found && getline(&line, &capacity, maps) > 0) {
    struct mapping mapping;
    search->has_memory = true;
    if (strstr(line, "/libheapward")) search->has_library = true;
    found = parse_candidate(line, &mapping) && try_mapping(search, tid, &mapping);
  }
  free(line);
  if (found)
    search->attachment->maps = maps;
  else
    fclose(maps);
  return search->has_memory;
}

// The library's rule is in lib/stats/sharing.h. The limits may have been others when it started.
static void explain_silence(uint32_t pid, struct message *failure) {
  enum { SMALLEST_REGION = 1088 << 10 };
  struct shminfo limits;
  struct shm_info usage;
  char cause[160] = "run it without stats=0, and with System V shared memory allowed and within "
                    "half of kernel.shmmni and kernel.shmall";
  if (process_shares_our_ipc(pid) && shmctl(0, IPC_INFO, (void *)&limits) >= 0 &&
      shmctl(0, SHM_INFO, (void *)&usage) >= 0) {
    if (limits.shmmax < SMALLEST_REGION)
      snprintf(cause, sizeof cause, "kernel.shmmax is %lu bytes; raise it to 2 MiB or more",
               limits.shmmax);
    else if ((size_t)usage.used_ids >= limits.shmmni / 2)
      snprintf(cause, sizeof cause,
               "%d System V segments are in use, and it leaves half of kernel.shmmni (%lu) to "
               "other programs; raise that",
               usage.used_ids, limits.shmmni);
    else if (usage.shm_tot + SMALLEST_REGION / (size_t)getpagesize() > limits.shmall / 2)
      snprintf(cause, sizeof cause,
               "%lu pages of System V memory are in use, and it leaves half of kernel.shmall (%lu) "
               "to other programs; raise that",
               usage.shm_tot, limits.shmall);
  }
  fail(failure, "process %u has Heapward loaded but publishes no statistics; %s", pid, cause);
}

// Without a signal, kill only asks.
static bool is_hidden(uint32_t pid) {
  return pid > 0 && pid <= INT32_MAX && kill((pid_t)pid, 0) != 0 && errno == EPERM;
}

static enum attach_result explain(const struct search *search, uint32_t pid,
                                  struct message *failure) {
  if (search->denied || search->elsewhere) {
    fail(failure,
         search->denied
             ? "not permitted to read process %u; run this as its user or as root"
             : "not permitted to read process %u in another IPC namespace; run this inside its "
               "container, or as root",
         pid);
    return ATTACH_NO_REGION;
  }
  if (!search->has_memory && (search->status.state == 'Z' || search->status.state == 'X')) {
    fail(failure, "process %u has exited; set dump_at_exit to keep the last state of a run", pid);
    return ATTACH_NO_PROCESS;
  }
  if (search->error)
    fail(failure, "cannot map the statistics of process %u: %s; raise this shell's ulimit", pid,
         strerror(search->error));
  else if (search->other_pid)
    fail(failure,
         "process %u was not made by fork() and has no statistics of its own; try its "
         "parent, %u",
         pid, search->other_pid);
  else if (search->has_library)
    explain_silence(pid, failure);
  else
    fail(failure, "process %u is not running under Heapward; start it with 'heapward PROGRAM'",
         pid);
  return search->has_memory ? ATTACH_NO_REGION : ATTACH_NO_MEMORY;
}

enum attach_result attachment_open(struct attachment *attachment, uint32_t pid,
                                   struct message *failure) {
  *attachment = (struct attachment){.region = NULL};
  struct search search = {.attachment = attachment};
  if (process_read_status(pid, &search.status)) {
    uint32_t *tids = thread_ids(pid);
    for (size_t i = 0; tids[i] && !search_thread(&search, tids[i]); i++) continue;
    free(tids);
  } else if (errno == EACCES || errno == EPERM) {
    search.denied = true;
  } else if (is_hidden(pid)) {
    fail(failure, "/proc hides process %u (hidepid); run this as its user or as root", pid);
    return ATTACH_NO_PROCESS;
  } else {
    fail(failure, "no such process: %u; 'heapdump list' shows those under Heapward", pid);
    return ATTACH_NO_PROCESS;
  }
  return attachment->region ? ATTACHED : explain(&search, pid, failure);
}

void attachment_close(struct attachment *attachment) {
  if (!attachment->region) return;
  // On Linux this detaches a System V segment just as shmdt does.
  munmap((void *)attachment->region, attachment->size);
  fclose(attachment->maps);
  attachment->region = NULL;
}

// The kernel formats a single line for this, however many mappings there are.
bool attachment_is_current(const struct attachment *attachment) {
  char first = 0;
  return pread(fileno(attachment->maps), &first, 1, 0) == 1;
}
