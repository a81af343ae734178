// The one reader: a private, compacted copy of a region, from a live process or from a file.
// Both are untrusted. The section table is checked here; the records are checked where they are
// used.
#pragma once

#include "snapshot/array.h"
#include "snapshot/message.h"
#include "stats/format.h"

#include <stdio.h>

#define SNAPSHOT_MAX_BYTES (UINT64_C(4) << 30)
#define NOT_OURS                                                                                   \
  "%s is not a Heapward snapshot or recording, nor a core; make one with 'heapdump save PID'"

// Empty when zeroed. Reading into it again reuses its memory.
struct snapshot {
  ARRAY_OF(uint64_t) words;
  struct region_header *header;
  struct region_section sections[SECTION_END]; // by type; zero for one that is absent
};

// `name` is the file or the process, for messages. On failure the snapshot is unusable.
bool snapshot_read(struct snapshot *snapshot, FILE *file, const char *name,
                   struct message *failure);
// Whether the header is that of a sound region of `size` bytes.
bool snapshot_check_region(const struct region_header *source, size_t size, const char *name,
                           struct message *failure);
// Touches only the records in use. On failure the snapshot is as it was.
bool snapshot_capture(struct snapshot *snapshot, const void *region, size_t size, const char *name,
                      struct message *failure);
// Lays it out for the sections of a checked header, and leaves their records to be filled in.
void snapshot_start(struct snapshot *snapshot, const struct region_header *header);
void snapshot_release(struct snapshot *snapshot);

// NULL if there is no such record. There is always a process record. Only the fields of version 1
// are sure to be there.
static inline void *snapshot_record(const struct snapshot *snapshot, enum region_section_type type,
                                    uint64_t index) {
  const struct region_section *section = &snapshot->sections[type];
  if (index >= section->count) return NULL;
  return (char *)snapshot->header + section->offset + index * section->record_size;
}

// Copies a record that exists. The fields that an older one lacks become 0.
void snapshot_copy_record(const struct snapshot *snapshot, enum region_section_type type,
                          uint64_t index, void *to, size_t size);

static inline struct region_process snapshot_process(const struct snapshot *snapshot) {
  struct region_process process;
  snapshot_copy_record(snapshot, SECTION_PROCESS, 0, &process, sizeof process);
  return process;
}

static inline uint32_t snapshot_count(const struct snapshot *snapshot,
                                      enum region_section_type type) {
  return snapshot->sections[type].count;
}

// A page record that is in use and makes sense.
struct page {
  uint64_t start, size, block_size, capacity, used, live_bytes;
  uint64_t recent_allocations;
  uint32_t segment; // not checked
  uint16_t size_class;
  bool guarded, guard_after;
};

enum record_state { RECORD_UNUSED, RECORD_GOOD, RECORD_UNREADABLE };

enum record_state snapshot_page(const struct snapshot *snapshot, uint32_t index, struct page *page);
enum record_state snapshot_segment_state(const struct snapshot *snapshot, uint32_t index);
