// The layout of the stats region and of a snapshot file, which is the same thing compacted.
// Integers are little-endian. A later version may add sections and lengthen records, so readers
// go by the section table and never by sizeof.
#pragma once

#include <stddef.h>
#include <stdint.h>

#define REGION_MAGIC "HEAPWARD"

// With watcher=ID, a process that has a new region connects to this abstract Unix socket, and waits
// for the other end to close. Nothing is sent either way.
#define WATCHER_SOCKET "heapward-watcher-%lx"
enum { WATCHER_PATIENCE_SECONDS = 2 };

enum {
  REGION_VERSION = 2,
  REGION_MAX_SECTIONS = 16,
  REGION_SLICE_BYTES = 65536,
  REGION_SEGMENT_SLICES = 512, // the most in a segment that is not huge
  REGION_CLASSES = 48,
  REGION_DELTAS_PER_THREAD = 256,
  REGION_ERRORS = 16,
  REGION_ERROR_FRAMES = 16,
};

enum region_section_type {
  SECTION_PROCESS = 1,
  SECTION_CLASSES,
  SECTION_THREADS,
  SECTION_SEGMENTS,
  SECTION_PAGES,
  SECTION_SITES,
  SECTION_SITE_DELTAS,
  SECTION_FRAMES,
  SECTION_MODULES,
  SECTION_ERRORS,
  SECTION_END
};

struct region_section {
  uint32_t type;
  uint32_t record_size;
  uint64_t offset; // from the start of the header
  uint32_t capacity;
  uint32_t count;   // records from here on have never been used; stored with release order
  uint64_t dropped; // how often a record was wanted and the table was full
};

enum { REGION_IS_SNAPSHOT = 1 };

struct region_header {
  char magic[8]; // written last
  uint32_t version;
  uint32_t flags;
  uint64_t size;     // of the whole region or file
  uint64_t checksum; // snapshots only: over the whole file, with this field read as zero
  uint32_t section_count;
  uint32_t unused;
  uint64_t anchor; // regions only: the address of the library's own description of its state, or 0
  uint32_t reserved[4];
  struct region_section sections[REGION_MAX_SECTIONS];
};

// A `sequence` field is odd while its record is being rewritten. Counters change without it.

enum region_mode {
  REGION_MODE_UNCHECKED,
  REGION_MODE_SECURE,
  REGION_MODE_DEBUG,
  REGION_MODE_GUARD
};
// REGION_CAUSE_PEAK marks a moment that a tool has rebuilt from a recording: its sites are those of
// a later sample, and are to be shown as they stood at the peak.
enum region_cause {
  REGION_CAUSE_REQUEST,
  REGION_CAUSE_ERROR,
  REGION_CAUSE_EXIT,
  REGION_CAUSE_PEAK
};

struct region_process {
  uint32_t pid;
  uint32_t mode; // enum region_mode
  uint32_t os_page_bytes;
  uint32_t cause;          // snapshots only: enum region_cause
  uint64_t started_ns;     // since the epoch
  uint64_t saved_ns;       // snapshots only
  uint64_t resident_bytes; // snapshots only: the whole process's
  char version[24];

  uint64_t peak_live_bytes;   // sampled as the heap grows, so it may trail the live bytes
  uint64_t reserved_bytes;    // address space held for blocks
  uint64_t active_bytes;      // slices in pages, but for huge blocks in quarantine
  uint64_t dirty_bytes;       // free slices not yet purged; committed = active + dirty
  uint64_t metadata_bytes;    // the allocator's own tables
  uint64_t quarantined_bytes; // add each thread's
  uint64_t purged_bytes;      // since the start
  uint64_t errors;

  char command[256]; // the arguments, joined by spaces; NUL-terminated like every text field

  // From version 2.
  uint64_t peak_epoch;         // rises whenever the heap reaches a new peak; its low 32 bits count
  uint64_t peak_ns;            // when it last did, since the epoch
  uint64_t sample_bytes;       // if not 0, sites are estimates from one sample per so many bytes
  uint64_t guard_budget_bytes; // the memory that guarded blocks may take
  uint64_t guard_used_bytes;
};

// The first classes have a fixed block size. The last three have block_size 0.
enum { REGION_CLASS_LARGE = 45, REGION_CLASS_HUGE, REGION_CLASS_GUARDED };

// For a class: live        = its pages' live + unlisted
//              allocations = this record's + every thread's + its pages' recent allocations
//              frees       = allocations - live blocks
struct region_class {
  uint64_t block_size;
  uint64_t allocations;     // by threads that have exited or have no record
  uint64_t unlisted_blocks; // live in pages that found no room in their table
  uint64_t unlisted_bytes;
};

struct region_thread {
  uint32_t sequence;
  uint32_t tid; // 0: the record is unused
  char name[16];
  uint64_t remote_frees; // blocks it freed into pages that another thread owns
  uint64_t quarantined_bytes;
  uint64_t reserved[3];
  uint64_t allocations[REGION_CLASSES];
};

enum region_segment_state {
  REGION_SEGMENT_UNUSED,
  REGION_SEGMENT_OWNED,
  REGION_SEGMENT_ABANDONED,
  REGION_SEGMENT_HUGE, // holds one page with one block, and has no owner
};

// A slice that no page covers is free: dirty if its bit is set, else purged or never touched.
struct region_segment {
  uint32_t sequence;
  uint32_t state;       // enum region_segment_state
  uint32_t tid;         // the owner; else the last owner or, if huge, the thread that allocated it
  uint32_t guard_bytes; // at each end, outside start and size; 0 if it has none
  uint64_t start;
  uint64_t size;
  uint64_t reserved[4];
  uint64_t dirty[REGION_SEGMENT_SLICES / 64];
};

enum {
  REGION_PAGE_GUARD_AFTER = 1, // the page's last OS page is a guard
  REGION_PAGE_GUARDED = 2,     // each block lies against a guard
};

// A tally packs three counters into one word, so that one store updates them all:
//   bits 0-21 recent allocations, 22-37 blocks, 38-63 requested bytes.
// With live = tally - remote_tally (mod 2^64), a page holds tally_blocks(live) blocks and
// tally_bytes(live) + tally_blocks(live) * single_bytes bytes. A reader that races with the
// writers may see more blocks than the capacity, and then reads again.
enum { TALLY_BLOCKS_SHIFT = 22, TALLY_BYTES_SHIFT = 38 };

static inline uint64_t tally_allocations(uint64_t tally) {
  return tally & ((UINT64_C(1) << TALLY_BLOCKS_SHIFT) - 1);
}
static inline uint64_t tally_blocks(uint64_t tally) {
  return (uint16_t)(tally >> TALLY_BLOCKS_SHIFT);
}
static inline uint64_t tally_bytes(uint64_t tally) { return tally >> TALLY_BYTES_SHIFT; }

struct region_page {
  uint32_t sequence;
  uint32_t segment; // index in SECTION_SEGMENTS
  uint64_t start;
  uint64_t size;
  uint64_t block_size;   // the slot: request, canaries and rounding
  uint64_t single_bytes; // the request, in a page made for one block; else 0
  uint32_t capacity;     // 0: the record is unused
  uint16_t size_class;
  uint16_t flags;
  uint64_t tally; // written by the page's owner
  uint64_t reserved;

  uint64_t remote_tally; // frees by other threads, on a cache line of its own
  uint64_t padding[7];
};

// A frame is a module number (index in SECTION_MODULES + 1) above a 48-bit return address as the
// ELF file counts it. Module 0 means none, and the address is absolute. Look up address - 1.
enum { FRAME_MODULE_SHIFT = 48 };

static inline uint32_t frame_module(uint64_t frame) {
  return (uint32_t)(frame >> FRAME_MODULE_SHIFT);
}
static inline uint64_t frame_address(uint64_t frame) {
  return frame & ((UINT64_C(1) << FRAME_MODULE_SHIFT) - 1);
}

// One allocation stack. Its counters are these plus every delta that names it, mod 2^64.
// Site 0 has no frames, and counts the blocks whose stack is unknown or found no room.
// Its bytes at the process's peak are the sum, over this record and the same deltas, of
//   peak_epoch == (uint32_t)process.peak_epoch ? peak_bytes : live_bytes
// since a record that has not changed since the peak still holds what it held then.
struct region_site {
  uint64_t id;          // what guard_site takes, printed as 12 hexadecimal digits
  uint32_t first_frame; // index in SECTION_FRAMES, whose records are uint64_t
  uint32_t depth;
  uint64_t allocations;
  uint64_t frees;
  uint64_t live_bytes;

  // From version 2.
  uint64_t allocated_bytes;
  uint64_t temporary_blocks; // freed before their thread allocated another
  uint64_t peak_bytes;
  uint64_t guarded_blocks; // ever
  uint32_t peak_epoch;
  uint32_t reserved;
};

// In a recording, a site with a higher id sums up smaller sites whose stacks start with its frames,
// and one with this id all the others.
#define REGION_SITE_REST ((UINT64_C(1) << 48) - 1)

// What one thread has not yet added to a site. A run of REGION_DELTAS_PER_THREAD has one writer.
struct region_site_delta {
  uint32_t site;
  uint32_t peak_epoch; // from version 2
  uint64_t allocations;
  uint64_t frees;
  uint64_t live_bytes;

  // From version 2.
  uint64_t allocated_bytes;
  uint64_t temporary_blocks;
  uint64_t peak_bytes;
  uint64_t guarded_blocks;
};

struct region_module {
  uint32_t sequence;
  uint8_t unloaded;
  uint8_t build_id_size;
  uint16_t reserved;
  uint64_t load_bias;
  uint64_t start;
  uint64_t end;
  uint8_t build_id[32];
  char path[960];
};

enum { REGION_STACK_HERE, REGION_STACK_ALLOCATED, REGION_STACK_FREED, REGION_STACKS };

// Error number n, counted from 1, is in record (n - 1) % REGION_ERRORS.
struct region_error {
  uint32_t sequence;
  uint32_t tid;
  uint64_t number;
  uint64_t time_ns; // since the epoch
  uint64_t address;
  uint64_t block_start; // 0 if no block is involved
  uint64_t block_size;
  char kind[32];
  char summary[176];
  uint64_t frames[REGION_STACKS][REGION_ERROR_FRAMES]; // a short stack ends with 0
};

// How a region becomes a snapshot, for the library and the tools alike. The header comes first,
// then the first `count` records of each section, with no gaps. Records keep their indices.

// Takes a header with a checked section table, and gives that of its snapshot.
static inline void snapshot_lay_out(struct region_header *header) {
  header->flags = REGION_IS_SNAPSHOT;
  header->checksum = header->anchor = 0;
  header->size = sizeof *header;
  for (uint32_t i = 0; i < header->section_count; i++) {
    struct region_section *section = &header->sections[i];
    section->offset = header->size;
    section->capacity = section->count;
    header->size += (uint64_t)section->count * section->record_size;
  }
}

// Records are copied and summed in words, whatever the types of their fields.
typedef uint64_t __attribute__((may_alias)) region_word;

// Whether the copy is of one moment. Acquire pairs with the release in region_end_write.
static inline int snapshot_try_record(uint32_t type, region_word *to, const region_word *from,
                                      size_t words) {
  uint32_t sequence = (uint32_t)__atomic_load_n(from, __ATOMIC_ACQUIRE);
  // Backwards, so that remote_tally is read before tally, and their difference is never negative.
  for (size_t i = words; i-- > 0;) to[i] = __atomic_load_n(&from[i], __ATOMIC_ACQUIRE);

  if (type == SECTION_PAGES) {
    const struct region_page *page = (const struct region_page *)to;
    if (page->capacity && tally_blocks(page->tally - page->remote_tally) > page->capacity) return 0;
  } else if (type != SECTION_THREADS && type != SECTION_SEGMENTS && type != SECTION_MODULES &&
             type != SECTION_ERRORS) {
    return 1;
  }
  return sequence % 2 == 0 && sequence == (uint32_t)to[0];
}

// Fills in the records of `snapshot`, whose header snapshot_lay_out made from `source`. A record
// whose writer is stopped or dead is taken as it is.
static inline void snapshot_copy_records(struct region_header *snapshot, const void *region,
                                         const struct region_header *source) {
  enum { ATTEMPTS = 16 };
  for (uint32_t i = 0; i < source->section_count; i++) {
    const struct region_section section = source->sections[i];
    const size_t words = section.record_size / sizeof(region_word);
    const region_word *from = (const region_word *)region + section.offset / sizeof *from;
    region_word *to = (region_word *)snapshot + snapshot->sections[i].offset / sizeof *to;
    for (uint32_t record = 0; record < section.count; record++, from += words, to += words)
      for (int attempt = 0; attempt < ATTEMPTS; attempt++)
        if (snapshot_try_record(section.type, to, from, words)) break;
  }
}

// Each step is a bijection, so damage within one word always changes the result.
static inline uint64_t checksum_step(uint64_t sum, uint64_t word) {
  sum = (sum ^ word) * UINT64_C(0x9e3779b97f4a7c15) + 1;
  return sum ^ sum >> 32;
}

static inline uint64_t snapshot_checksum(const struct region_header *snapshot) {
  const region_word *words = (const region_word *)snapshot;
  const size_t own_word = offsetof(struct region_header, checksum) / sizeof *words;
  uint64_t sum = 0;
  for (size_t i = 0; i < snapshot->size / sizeof *words; i++)
    sum = checksum_step(sum, i == own_word ? 0 : words[i]);
  return sum;
}
