#include "snapshot/launch/family.h"

#include "snapshot/process.h"

// Ends a walk that reused ids have turned into a ring.
enum { MOST_GENERATIONS = 1000 };

static bool is_member(const struct family *family, uint32_t pid) {
  for (size_t i = 0; i < family->members.count; i++)
    if (family->members.items[i].pid == pid) return true;
  return false;
}

void family_add(struct family *family, uint32_t pid) {
  if (!is_member(family, pid))
    *ARRAY_APPEND(family->members) = (struct family_member){pid, process_start_time(pid)};
}

void family_remove(struct family *family, uint32_t pid) {
  for (size_t i = family->members.count; i-- > 0;)
    if (family->members.items[i].pid == pid)
      family->members.items[i] = family->members.items[--family->members.count];
}

void family_prune(struct family *family) {
  for (size_t i = family->members.count; i-- > 0;) {
    struct family_member member = family->members.items[i];
    if (process_has_ended(member.pid, member.start_time)) family_remove(family, member.pid);
  }
}

static uint32_t parent_of(uint32_t pid) {
  struct process_status status;
  return process_read_status(pid, &status) ? status.parent : 0;
}

void family_grow(struct family *family) {
  uint32_t *pids = process_ids();
  size_t count = 0;
  while (pids[count]) count++;
  uint32_t *parents = must_have(calloc(count + 1, sizeof *parents));
  for (size_t i = 0; i < count; i++) parents[i] = parent_of(pids[i]);
  // Those that are added get their turn.
  for (size_t member = 0; member < family->members.count; member++)
    for (size_t i = 0; i < count; i++)
      if (parents[i] == family->members.items[member].pid) family_add(family, pids[i]);
  free(parents);
  free(pids);
}

bool family_includes(const struct family *family, uint32_t pid) {
  for (int i = 0; pid != 0 && i < MOST_GENERATIONS; i++, pid = parent_of(pid))
    if (is_member(family, pid)) return true;
  return false;
}
