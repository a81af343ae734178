// The layout of a recording: a header, then moments, each a moment_header and a packed snapshot.
// A moment needs no other, so the writer can drop any, and a reader loses only those that are
// damaged. Integers are little-endian.
#pragma once

#include "stats/format.h"

// Its first letter is enough to tell it from a snapshot's.
#define RECORDING_MAGIC "heapward"

enum { RECORDING_VERSION = 1, MOMENT_MAGIC = 0x544e4d4d };

struct recording_header {
  char magic[8];
  uint32_t version;
  uint32_t dropped_programs; // to keep the file within its size
};

enum {
  MOMENT_DEFLATED = 1, // in zlib's format; else the snapshot is as it is
  MOMENT_IN_FULL = 2,  // repeats the program's previous moment, with every site
  MOMENT_EXITED = 4,
  MOMENT_REPLACED = 8, // the process has gone on to another program
  MOMENT_HAS_ERRORS = 16,
  MOMENT_ENDED = MOMENT_EXITED | MOMENT_REPLACED,
};

struct moment_header {
  uint32_t magic;
  uint32_t flags;
  uint64_t program; // counts from 1: one process, between two execs
  uint64_t time_ns; // since the epoch
  uint64_t live_bytes;
  uint64_t peak_bytes; // so far; 0 while the peak is one that it has inherited
  uint64_t peak_ns;    // 0 if unknown
  uint64_t snapshot_bytes;
  uint64_t packed_bytes; // they follow, with zeros up to a multiple of 8
  uint64_t packed_checksum;
  uint64_t checksum; // of the fields above
};

static inline uint64_t moment_size(const struct moment_header *header) {
  return sizeof *header + (header->packed_bytes + 7) / 8 * 8;
}

// The same steps as a snapshot's. `bytes` is a multiple of 8.
static inline uint64_t recording_checksum(const void *data, uint64_t bytes) {
  const region_word *words = data;
  uint64_t sum = 0;
  for (size_t i = 0; i < bytes / sizeof *words; i++) sum = checksum_step(sum, words[i]);
  return sum;
}

static inline uint64_t moment_header_checksum(const struct moment_header *header) {
  return recording_checksum(header, offsetof(struct moment_header, checksum));
}

static inline uint64_t moment_packed_checksum(const struct moment_header *header) {
  return recording_checksum(header + 1, moment_size(header) - sizeof *header);
}
