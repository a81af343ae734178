#include "snapshot/snapshot.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

// No Linux process has an address above this, so sums of two never wrap.
#define ADDRESS_LIMIT (UINT64_C(1) << 57)

enum { MAX_RECORD_BYTES = 65536, FIRST_READ_BYTES = 1 << 20 };

// As in version 1.
static const uint32_t shortest_record[SECTION_END] = {
    [SECTION_PROCESS] = offsetof(struct region_process, peak_epoch),
    [SECTION_CLASSES] = sizeof(struct region_class),
    [SECTION_THREADS] = sizeof(struct region_thread),
    [SECTION_SEGMENTS] = sizeof(struct region_segment),
    [SECTION_PAGES] = sizeof(struct region_page),
    [SECTION_SITES] = offsetof(struct region_site, allocated_bytes),
    [SECTION_SITE_DELTAS] = offsetof(struct region_site_delta, allocated_bytes),
    [SECTION_FRAMES] = sizeof(uint64_t),
    [SECTION_MODULES] = sizeof(struct region_module),
    [SECTION_ERRORS] = sizeof(struct region_error),
};

static bool is_known(uint32_t type) { return type >= SECTION_PROCESS && type < SECTION_END; }

static const char *section_fault(const struct region_section *section, uint64_t size) {
  uint32_t smallest = is_known(section->type) ? shortest_record[section->type] : 1;
  if (section->record_size < smallest || section->record_size > MAX_RECORD_BYTES ||
      section->record_size % sizeof(uint64_t) != 0)
    return "a record size is impossible";
  if (section->count > section->capacity) return "a section holds more than its capacity";
  if (section->offset < sizeof(struct region_header) || section->offset > size ||
      section->offset % sizeof(uint64_t) != 0 ||
      (uint64_t)section->count * section->record_size > size - section->offset)
    return "a section lies out of bounds";
  return NULL;
}

// What is wrong with the section table of `size` bytes of data, or NULL.
static const char *table_fault(const struct region_header *header, uint64_t size) {
  if (header->section_count > REGION_MAX_SECTIONS) return "there are too many sections";
  uint32_t counts[SECTION_END] = {0};
  bool seen[SECTION_END] = {false};
  uint64_t total = sizeof *header;
  for (uint32_t i = 0; i < header->section_count; i++) {
    const struct region_section *section = &header->sections[i];
    const char *fault = section_fault(section, size);
    if (fault) return fault;
    total += (uint64_t)section->count * section->record_size;
    if (!is_known(section->type)) continue;
    if (seen[section->type]) return "a section appears twice";
    seen[section->type] = true;
    counts[section->type] = section->count;
  }
  if (total > size) return "sections overlap";
  if (total > SNAPSHOT_MAX_BYTES) return "the records exceed the limit of 4 GiB";
  return counts[SECTION_PROCESS] == 0 ? "the process record is missing" : NULL;
}

static bool check_version(const struct region_header *header, const char *name,
                          struct message *failure) {
  if (header->version <= REGION_VERSION) return true;
  return fail(failure,
              "%s has the newer format version %u, and this tool reads %d; use a newer "
              "Heapward",
              name, header->version, REGION_VERSION);
}

static void make_room(struct snapshot *snapshot, uint64_t bytes) {
  ARRAY_RESIZE(snapshot->words, bytes / sizeof(uint64_t));
  snapshot->header = (struct region_header *)snapshot->words.items;
}

static void index_sections(struct snapshot *snapshot) {
  memset(snapshot->sections, 0, sizeof snapshot->sections);
  for (uint32_t i = 0; i < snapshot->header->section_count; i++) {
    const struct region_section *section = &snapshot->header->sections[i];
    if (is_known(section->type)) snapshot->sections[section->type] = *section;
  }
}

void snapshot_start(struct snapshot *snapshot, const struct region_header *header) {
  struct region_header layout = *header;
  snapshot_lay_out(&layout);
  make_room(snapshot, layout.size);
  *snapshot->header = layout;
  index_sections(snapshot);
}

static bool damaged(struct message *failure, const char *name, const char *fault) {
  return fail(failure, "%s is damaged: %s; copy or save it again", name, fault);
}

static bool ended_early(struct message *failure, FILE *file, const char *name, uint64_t length) {
  if (ferror(file))
    return fail(failure, "cannot read %s: %s; give a snapshot file or a process id", name,
                strerror(errno));
  return fail(failure, "%s is truncated after %" PRIu64 " bytes; copy or save it again", name,
              length);
}

static bool read_header(struct region_header *header, FILE *file, const char *name,
                        struct message *failure) {
  size_t length = fread(header, 1, sizeof *header, file);
  if (length == 0 && !ferror(file))
    return fail(failure, "%s is empty; make a snapshot with 'heapdump save PID'", name);
  if (memcmp(header->magic, REGION_MAGIC, MIN(length, sizeof header->magic)) != 0)
    return fail(failure, NOT_OURS, name);
  if (!check_version(header, name, failure)) return false;
  if (length < sizeof *header) return ended_early(failure, file, name, length);
  if (header->version == 0 || !(header->flags & REGION_IS_SNAPSHOT) ||
      header->size < sizeof *header || header->size % sizeof(uint64_t) != 0)
    return damaged(failure, name, "the header is impossible");
  if (header->size > SNAPSHOT_MAX_BYTES)
    return damaged(failure, name, "its size exceeds the limit of 4 GiB");
  return true;
}

bool snapshot_read(struct snapshot *snapshot, FILE *file, const char *name,
                   struct message *failure) {
  struct region_header header = {.version = 0};
  if (!read_header(&header, file, name, failure)) return false;
  make_room(snapshot, sizeof header);
  *snapshot->header = header;

  // Memory grows with what arrives, not with what the header claims.
  for (uint64_t length = sizeof header; length < header.size;) {
    uint64_t goal = MIN(header.size, MAX(2 * length, FIRST_READ_BYTES));
    make_room(snapshot, goal);
    length += fread((char *)snapshot->header + length, 1, goal - length, file);
    if (length < goal) return ended_early(failure, file, name, length);
  }
  if (fgetc(file) != EOF) return damaged(failure, name, "it is longer than its header says");
  if (snapshot_checksum(snapshot->header) != header.checksum)
    return damaged(failure, name, "the checksum does not match");
  const char *fault = table_fault(&header, header.size);
  if (fault) return damaged(failure, name, fault);
  index_sections(snapshot);
  return true;
}

bool snapshot_check_region(const struct region_header *source, size_t size, const char *name,
                           struct message *failure) {
  bool has_magic = memcmp(source->magic, REGION_MAGIC, sizeof source->magic) == 0;
  if (has_magic && !check_version(source, name, failure)) return false;
  const char *fault =
      has_magic && source->version > 0 ? table_fault(source, size) : "the header is overwritten";
  if (fault)
    return fail(failure, "the statistics of %s are damaged: %s; look for a wild write in it", name,
                fault);
  return true;
}

bool snapshot_capture(struct snapshot *snapshot, const void *region, size_t size, const char *name,
                      struct message *failure) {
  // Checked and used as a copy, since the writer may change it at any time.
  struct region_header source = {.version = 0};
  memcpy(&source, region, MIN(size, sizeof source));
  // Pairs with the release of each section's count.
  __atomic_thread_fence(__ATOMIC_ACQUIRE);

  if (!snapshot_check_region(&source, size, name, failure)) return false;
  snapshot_start(snapshot, &source);
  snapshot_copy_records(snapshot->header, region, &source);
  return true;
}

void snapshot_release(struct snapshot *snapshot) {
  free(snapshot->words.items);
  *snapshot = (struct snapshot){.header = NULL};
}

void snapshot_copy_record(const struct snapshot *snapshot, enum region_section_type type,
                          uint64_t index, void *to, size_t size) {
  size_t present = MIN(size, snapshot->sections[type].record_size);
  memcpy(to, snapshot_record(snapshot, type, index), present);
  memset((char *)to + present, 0, size - present);
}

static bool is_span(uint64_t start, uint64_t size) {
  return size > 0 && start < ADDRESS_LIMIT && size < ADDRESS_LIMIT;
}

enum record_state snapshot_page(const struct snapshot *snapshot, uint32_t index,
                                struct page *page) {
  const struct region_page *record = snapshot_record(snapshot, SECTION_PAGES, index);
  if (record->capacity == 0) return RECORD_UNUSED;
  if (record->sequence % 2 != 0 || record->size_class >= REGION_CLASSES ||
      !is_span(record->start, record->size) || record->single_bytes > record->size)
    return RECORD_UNREADABLE;

  // Only a page in constant use can still show too much after the retries.
  uint64_t live = record->tally - record->remote_tally;
  uint64_t used = MIN(tally_blocks(live), record->capacity);
  uint64_t bytes = tally_bytes(live) + used * record->single_bytes;
  *page = (struct page){.start = record->start,
                        .size = record->size,
                        .block_size = record->block_size,
                        .capacity = record->capacity,
                        .used = used,
                        .live_bytes = MIN(bytes, record->size),
                        .recent_allocations = tally_allocations(record->tally),
                        .segment = record->segment,
                        .size_class = record->size_class,
                        .guarded = record->flags & REGION_PAGE_GUARDED,
                        .guard_after = record->flags & REGION_PAGE_GUARD_AFTER};
  return RECORD_GOOD;
}

enum record_state snapshot_segment_state(const struct snapshot *snapshot, uint32_t index) {
  const struct region_segment *record = snapshot_record(snapshot, SECTION_SEGMENTS, index);
  if (record->state == REGION_SEGMENT_UNUSED) return RECORD_UNUSED;
  // An odd sequence is let through: its pages need it, and it changes a field at a time.
  bool fits = record->state == REGION_SEGMENT_HUGE ||
              record->size <= (uint64_t)REGION_SEGMENT_SLICES * REGION_SLICE_BYTES;
  return record->state <= REGION_SEGMENT_HUGE && fits && is_span(record->start, record->size) &&
                 record->guard_bytes <= record->start
             ? RECORD_GOOD
             : RECORD_UNREADABLE;
}
