// Reads DWARF's encodings from a run of bytes, and never beyond it.
#pragma once

#include "base/compiler.h"

// Once `failed` is set, every read gives 0.
struct reader {
  uintptr_t at, end;
  bool failed;
};

static inline bool reader_has_more(const struct reader *reader) {
  return !reader->failed && reader->at < reader->end;
}

// Steps over `size` bytes, and returns a reader of just those.
static inline struct reader read_part(struct reader *reader, uint64_t size) {
  if (reader->failed || size > reader->end - reader->at) {
    reader->failed = true;
    return *reader;
  }
  reader->at += size;
  return (struct reader){reader->at - size, reader->at, false};
}

static inline uint64_t read_unsigned(struct reader *reader, size_t size) {
  struct reader part = read_part(reader, size);
  uint64_t value = 0;
  while (reader_has_more(&part)) value = value << 8 | *(const uint8_t *)--part.end;
  return value;
}

static inline int64_t read_signed(struct reader *reader, size_t size) {
  return (int64_t)(read_unsigned(reader, size) << (64 - 8 * size)) >> (64 - 8 * size);
}

static inline uint8_t read_byte(struct reader *reader) { return (uint8_t)read_unsigned(reader, 1); }

static inline uint64_t read_leb128(struct reader *reader, bool is_signed) {
  uint64_t value = 0;
  for (unsigned shift = 0; shift < 64;) {
    uint8_t byte = read_byte(reader);
    value |= (uint64_t)(byte & 0x7f) << shift;
    shift += 7;
    if (byte & 0x80) continue;
    return is_signed && byte & 0x40 && shift < 64 ? value | UINT64_MAX << shift : value;
  }
  reader->failed = true;
  return 0;
}

static inline uint64_t read_uleb(struct reader *reader) { return read_leb128(reader, false); }
static inline int64_t read_sleb(struct reader *reader) {
  return (int64_t)read_leb128(reader, true);
}
