#include "snapshot/live.h"

#include "snapshot/clock.h"

#include <unistd.h>

enum { START_UP_MS = 1000, RETRY_MS = 10 };

// Threads are mostly named after their first allocation, so the region's names may be stale.
static void refresh_thread_names(struct source *source) {
  for (uint32_t i = 0; i < snapshot_count(&source->snapshot, SECTION_THREADS); i++) {
    struct region_thread *thread = snapshot_record(&source->snapshot, SECTION_THREADS, i);
    if (thread->tid != 0) process_read_thread_name(source->pid, thread->tid, thread->name);
  }
}

bool live_capture(struct source *source, struct message *failure) {
  char name[32];
  snprintf(name, sizeof name, "process %u", source->pid);
  struct snapshot *snapshot = &source->snapshot;
  uint64_t last_resident = snapshot->header ? snapshot_process(snapshot).resident_bytes : 0;
  if (!snapshot_capture(snapshot, source->attachment.region, source->attachment.size, name,
                        failure))
    return false;

  struct region_process *process = snapshot_record(snapshot, SECTION_PROCESS, 0);
  process->cause = REGION_CAUSE_REQUEST;
  process->saved_ns = clock_ns(CLOCK_REALTIME);
  if (process->resident_bytes == 0) process->resident_bytes = last_resident;
  struct process_status status;
  if (source_is_live(source) && process_read_status(source->attachment.tid, &status)) {
    if (status.resident_bytes > 0) process->resident_bytes = status.resident_bytes;
    source->state = status.state == 'T' || status.state == 't' ? SOURCE_STOPPED : SOURCE_RUNNING;
    // In another namespace, the region's thread ids are not ours.
    if (status.inner_pid == status.pid) refresh_thread_names(source);
  }
  return true;
}

// Finds out what has become of a process whose address space is gone.
static void follow(struct source *source, bool through_exec) {
  struct attachment next;
  struct message ignored;
  enum attach_result result = process_has_ended(source->pid, source->start_time)
                                  ? ATTACH_NO_PROCESS
                                  : attachment_open(&next, source->pid, &ignored);
  // It is in the middle of an exit or an exec, and the next sample will tell which.
  if (result == ATTACH_NO_MEMORY) return;
  if (result != ATTACHED) {
    source->state = result == ATTACH_NO_PROCESS ? SOURCE_EXITED : SOURCE_REPLACED;
    return;
  }
  if (!through_exec && next.id != source->attachment.id) {
    attachment_close(&next);
    source->state = SOURCE_REPLACED;
    return;
  }
  attachment_close(&source->attachment);
  source->attachment = next;
  source->state = SOURCE_RUNNING;
}

static bool sample(struct source *source, struct message *failure) {
  if (source->state == SOURCE_EXITED) return true;
  bool was_live = source_is_live(source);
  if (!attachment_is_current(&source->attachment)) follow(source, true);
  // A region that has just lost its process is read once more, for its last state.
  if (!was_live && !source_is_live(source)) return true;

  const struct region_process before = snapshot_process(&source->snapshot);
  if (!live_capture(source, failure)) return false;
  const struct region_process *after = snapshot_record(&source->snapshot, SECTION_PROCESS, 0);
  if (after->started_ns != before.started_ns) source->programs++;
  return true;
}

enum attach_result live_attach(struct source *source, uint32_t pid, struct message *failure) {
  struct process_status status;
  if (process_read_status(pid, &status)) pid = status.pid;
  *source = (struct source){
      .state = SOURCE_RUNNING, .sample = sample, .pid = pid, .start_time = process_start_time(pid)};
  enum attach_result result = attachment_open(&source->attachment, pid, failure);
  if (result != ATTACHED || live_capture(source, failure)) return result;
  attachment_close(&source->attachment);
  return ATTACH_NO_REGION;
}

bool live_open(struct source *source, uint32_t pid, struct message *failure) {
  // In "heapward PROGRAM & heapdump $!", the library may not have started yet.
  for (int waited_ms = 0;; waited_ms += RETRY_MS) {
    enum attach_result result = live_attach(source, pid, failure);
    if (result == ATTACHED) return true;
    if (result == ATTACH_NO_PROCESS || waited_ms >= START_UP_MS ||
        process_age_ms(source->start_time) >= START_UP_MS)
      return false;
    usleep(RETRY_MS * 1000);
  }
}

bool live_program_runs(struct source *source) {
  if (source_is_live(source) && !attachment_is_current(&source->attachment)) follow(source, false);
  return source_is_live(source);
}

bool live_has_ended(const struct source *source) {
  return !attachment_is_current(&source->attachment) &&
         process_has_ended(source->pid, source->start_time);
}

void for_each_live_source(source_visitor *visit, void *context) {
  uint32_t *pids = process_ids();
  for (const uint32_t *pid = pids; *pid; pid++) {
    struct source source;
    struct message ignored;
    if (*pid == (uint32_t)getpid() || live_attach(&source, *pid, &ignored) != ATTACHED) continue;
    // A host may have more processes than we have descriptors.
    attachment_close(&source.attachment);
    visit(&source, context);
  }
  free(pids);
}
