#include "snapshot/recording/packing.h"

#include "config.h"

#include <string.h>

#if HAVE_ZLIB
#include <zlib.h>

static size_t room_for(size_t size) { return compressBound(size); }

static void pack(struct moment_header *moment, const void *bytes) {
  uLongf size = room_for(moment->snapshot_bytes);
  if (compress2((Bytef *)(moment + 1), &size, bytes, moment->snapshot_bytes, Z_BEST_SPEED) != Z_OK)
    must_have(NULL);
  moment->flags |= MOMENT_DEFLATED;
  moment->packed_bytes = size;
}

// Allocated with malloc; NULL if it is damaged.
static void *inflated(const struct moment_header *moment) {
  enum { BEST_RATIO = 1032 };
  uLongf size = moment->snapshot_bytes;
  if (size > SNAPSHOT_MAX_BYTES || size / BEST_RATIO > moment->packed_bytes) return NULL;
  void *bytes = must_have(malloc(size + 1));
  if (uncompress(bytes, &size, (const Bytef *)(moment + 1), moment->packed_bytes) == Z_OK &&
      size == moment->snapshot_bytes)
    return bytes;
  free(bytes);
  return NULL;
}
#else
static size_t room_for(size_t size) { return size; }

static void pack(struct moment_header *moment, const void *bytes) {
  memcpy(moment + 1, bytes, moment->snapshot_bytes);
  moment->packed_bytes = moment->snapshot_bytes;
}

static void *inflated(const struct moment_header *moment) {
  (void)moment;
  return NULL;
}
#endif

struct moment_header *pack_moment(const struct moment_header *facts,
                                  const struct snapshot *snapshot) {
  size_t size = snapshot->header->size;
  struct moment_header *moment =
      must_have(malloc(sizeof *moment + room_for(size) + sizeof(uint64_t)));
  *moment = *facts;
  moment->magic = MOMENT_MAGIC;
  moment->snapshot_bytes = size;
  pack(moment, snapshot->header);
  memset((char *)(moment + 1) + moment->packed_bytes, 0, sizeof(uint64_t));
  moment->packed_checksum = moment_packed_checksum(moment);
  moment->checksum = moment_header_checksum(moment);
  return moment;
}

bool unpack_moment(const struct moment_header *moment, struct snapshot *snapshot, const char *name,
                   struct message *failure) {
  bool deflated = moment->flags & MOMENT_DEFLATED;
  if (deflated && !HAVE_ZLIB)
    return fail(failure, "%s is compressed; use a build of this tool that has zlib", name);
  void *bytes = deflated ? inflated(moment) : NULL;
  bool good =
      deflated ? bytes && snapshot_capture(snapshot, bytes, moment->snapshot_bytes, name, failure)
               : snapshot_capture(snapshot, moment + 1, moment->packed_bytes, name, failure);
  free(bytes);
  return good || fail(failure, "%s is damaged: a moment holds no snapshot; choose another", name);
}
