// Sites as a heap profile for pprof, with the names already looked up.
// A Protocol Buffers message may have its fields in any order, so each string, function and
// location is written when it is first needed.
#include "config.h"
#include "heapdump/formats.h"
#include "render/notes.h"
#include "symbols/stack.h"

#include <search.h>
#include <string.h>

#if HAVE_ZLIB
#include <zlib.h>
#endif

// The field numbers of pprof's profile.proto.
enum {
  PROFILE_SAMPLE_TYPE = 1,
  PROFILE_SAMPLE = 2,
  PROFILE_MAPPING = 3,
  PROFILE_LOCATION = 4,
  PROFILE_FUNCTION = 5,
  PROFILE_STRING = 6,
  PROFILE_TIME = 9,
  PROFILE_COMMENT = 13,
  PROFILE_DEFAULT_SAMPLE_TYPE = 14,
};
enum { TYPE_NAME = 1, TYPE_UNIT };
enum { SAMPLE_LOCATION = 1, SAMPLE_VALUE };
enum {
  MAPPING_ID = 1,
  MAPPING_START,
  MAPPING_LIMIT,
  MAPPING_FILE = 5,
  MAPPING_BUILD_ID,
  MAPPING_HAS_FUNCTIONS,
  MAPPING_HAS_FILES,
  MAPPING_HAS_LINES,
  MAPPING_HAS_INLINES,
};
enum { LOCATION_ID = 1, LOCATION_MAPPING, LOCATION_ADDRESS, LOCATION_LINE };
enum { LINE_FUNCTION = 1, LINE_NUMBER };
enum { FUNCTION_ID = 1, FUNCTION_NAME, FUNCTION_SYSTEM_NAME, FUNCTION_FILE };
enum { WIRE_NUMBER = 0, WIRE_BYTES = 2, WIRE_BITS = 3 };

// Scripts may pick the first three by their index.
static const struct sample_type {
  const char *name, *key;
} sample_types[] = {
    {"alloc_objects", "allocations"}, {"inuse_objects", "live_blocks"},
    {"inuse_space", "live_bytes"},    {"alloc_space", "allocated_bytes"},
    {"peak_space", "peak_bytes"},     {"temporary_objects", "temporary_blocks"},
};

struct protobuf {
  ARRAY_OF(uint8_t) bytes;
};

struct location {
  uint64_t frame, id;
};

struct pprof {
  struct protobuf message;
  struct resolver *resolver;
  uint64_t strings, functions, locations;               // how many have been written
  void *known_locations;                                // a tsearch tree
  const struct column *columns[COUNT_OF(sample_types)]; // of each sample's values
  size_t types;
};

static void add_varint(struct protobuf *message, uint64_t number) {
  for (; number >= 0x80; number >>= 7) *ARRAY_APPEND(message->bytes) = (uint8_t)(number | 0x80);
  *ARRAY_APPEND(message->bytes) = (uint8_t)number;
}

static void add_number(struct protobuf *message, unsigned field, uint64_t number) {
  add_varint(message, field << WIRE_BITS | WIRE_NUMBER);
  add_varint(message, number);
}

static void add_bytes(struct protobuf *message, unsigned field, const void *bytes, size_t size) {
  add_varint(message, field << WIRE_BITS | WIRE_BYTES);
  add_varint(message, size);
  size_t end = message->bytes.count;
  ARRAY_RESIZE(message->bytes, end + size);
  if (size > 0) memcpy(message->bytes.items + end, bytes, size);
}

// Frees `part`.
static void add_part(struct protobuf *message, unsigned field, struct protobuf *part) {
  add_bytes(message, field, part->bytes.items, part->bytes.count);
  free(part->bytes.items);
}

static uint64_t add_string(struct pprof *profile, const char *text) {
  add_bytes(&profile->message, PROFILE_STRING, text, strlen(text));
  return profile->strings++;
}

// NULL for a type that the sites lack.
static const struct column *column_of(const struct sample_type *type, const struct table *sites) {
  const struct column *column = find_column(sites->columns, type->key);
  return sites->rows.count > 0 && is_unknown(sites->rows.items[0], column) ? NULL : column;
}

// pprof starts with the type that the sites are sorted by, or else with the live bytes.
static void add_sample_types(struct pprof *profile, const struct table *sites) {
  uint64_t usual = 0;
  for (size_t i = 0; i < COUNT_OF(sample_types); i++) {
    const struct column *column = column_of(&sample_types[i], sites);
    if (!column) continue;
    profile->columns[profile->types++] = column;
    uint64_t name = add_string(profile, sample_types[i].name);
    if (column == sites->sorted_by || (!usual && strcmp(column->key, "live_bytes") == 0))
      usual = name;
    struct protobuf type = {.bytes = {.count = 0}};
    add_number(&type, TYPE_NAME, name);
    add_number(&type, TYPE_UNIT,
               add_string(profile, column->type == VALUE_BYTES ? "bytes" : "count"));
    add_part(&profile->message, PROFILE_SAMPLE_TYPE, &type);
  }
  add_number(&profile->message, PROFILE_DEFAULT_SAMPLE_TYPE, usual);
}

static void add_comments(struct pprof *profile, const struct summary *summary) {
  add_number(&profile->message, PROFILE_COMMENT, add_string(profile, summary->process.command));
  struct notes notes = site_notes(summary);
  for (size_t i = 0; i < notes.lines.count; i++)
    add_number(&profile->message, PROFILE_COMMENT, add_string(profile, notes.lines.items[i].text));
  free(notes.lines.items);
}

static void add_mappings(struct pprof *profile) {
  for (uint32_t number = 1; number <= resolver_module_count(profile->resolver); number++) {
    const struct module *module = resolver_module(profile->resolver, number);
    if (!module) continue;
    struct protobuf mapping = {.bytes = {.count = 0}};
    add_number(&mapping, MAPPING_ID, number);
    add_number(&mapping, MAPPING_START, module->start);
    add_number(&mapping, MAPPING_LIMIT, module->end);
    add_number(&mapping, MAPPING_FILE, add_string(profile, module->path));
    add_number(&mapping, MAPPING_BUILD_ID, add_string(profile, module->build_id));
    for (unsigned field = MAPPING_HAS_FUNCTIONS; field <= MAPPING_HAS_INLINES; field++)
      add_number(&mapping, field, true);
    add_part(&profile->message, PROFILE_MAPPING, &mapping);
  }
}

// pprof merges the functions that have the same name.
static uint64_t add_function(struct pprof *profile, const struct call *call) {
  char name[SHORT_NAME_BYTES];
  call_short_name(call, name, sizeof name);
  struct protobuf function = {.bytes = {.count = 0}};
  add_number(&function, FUNCTION_ID, ++profile->functions);
  add_number(&function, FUNCTION_NAME, add_string(profile, name));
  if (call->function)
    add_number(&function, FUNCTION_SYSTEM_NAME, add_string(profile, call->function));
  if (call->file) add_number(&function, FUNCTION_FILE, add_string(profile, call->file));
  add_part(&profile->message, PROFILE_FUNCTION, &function);
  return profile->functions;
}

static void add_location(struct pprof *profile, uint64_t id, const struct call *calls,
                         size_t count) {
  struct protobuf location = {.bytes = {.count = 0}};
  add_number(&location, LOCATION_ID, id);
  if (calls->module) {
    add_number(&location, LOCATION_MAPPING, frame_module(calls->frame));
    add_number(&location, LOCATION_ADDRESS,
               calls->module->load_bias + frame_address(calls->frame) - 1);
  }
  for (size_t i = 0; i < count; i++) {
    struct protobuf line = {.bytes = {.count = 0}};
    add_number(&line, LINE_FUNCTION, add_function(profile, &calls[i]));
    add_number(&line, LINE_NUMBER, calls[i].line);
    add_part(&location, LOCATION_LINE, &line);
  }
  add_part(&profile->message, PROFILE_LOCATION, &location);
}

DEFINE_ORDER(by_frame, struct location, frame)

static uint64_t location_of(struct pprof *profile, uint64_t frame) {
  struct location **found =
      tfind(&(struct location){.frame = frame}, &profile->known_locations, by_frame);
  if (found) return (*found)->id;
  struct location *location = must_have(malloc(sizeof *location));
  *location = (struct location){.frame = frame, .id = ++profile->locations};
  must_have(tsearch(location, &profile->known_locations, by_frame));
  size_t count = 0;
  const struct call *calls = resolver_calls(profile->resolver, frame, &count);
  add_location(profile, profile->locations, calls, count);
  return profile->locations;
}

static void add_sample(struct pprof *profile, const struct site_row *site) {
  const struct stack *stack = &site->stack;
  struct protobuf sample = {.bytes = {.count = 0}};
  for (size_t i = 0; i < stack->depth; i++)
    add_number(&sample, SAMPLE_LOCATION, location_of(profile, stack->frames[i * stack->stride]));
  for (size_t i = 0; i < profile->types; i++)
    add_number(&sample, SAMPLE_VALUE, *(const uint64_t *)value_in(site, profile->columns[i]));
  add_part(&profile->message, PROFILE_SAMPLE, &sample);
}

#if HAVE_ZLIB
static void print_protobuf(FILE *out, const struct protobuf *message) {
  enum { GZIP_WINDOW_BITS = 16 + MAX_WBITS, PIECE_BYTES = 1 << 16 };
  z_stream stream = {.next_in = message->bytes.items};
  if (deflateInit2(&stream, Z_DEFAULT_COMPRESSION, Z_DEFLATED, GZIP_WINDOW_BITS, MAX_MEM_LEVEL,
                   Z_DEFAULT_STRATEGY) != Z_OK)
    must_have(NULL);
  for (int result = Z_OK; result == Z_OK;) {
    uint8_t piece[PIECE_BYTES];
    size_t left = message->bytes.count - stream.total_in;
    stream.avail_in = (uInt)MIN(left, PIECE_BYTES);
    stream.next_out = piece;
    stream.avail_out = sizeof piece;
    result = deflate(&stream, left <= PIECE_BYTES ? Z_FINISH : Z_NO_FLUSH);
    fwrite(piece, 1, sizeof piece - stream.avail_out, out);
  }
  deflateEnd(&stream);
}
#else
// pprof also reads a profile that is not compressed.
static void print_protobuf(FILE *out, const struct protobuf *message) {
  fwrite(message->bytes.items, 1, message->bytes.count, out);
}
#endif

void write_pprof(const struct job *job) {
  const struct summary *summary = summary_of(job);
  const struct table *sites = &job->table;
  struct pprof profile = {.resolver = summary->resolver};
  add_string(&profile, "");
  add_sample_types(&profile, sites);
  add_mappings(&profile);
  for (size_t i = 0; i < sites->rows.count; i++) add_sample(&profile, sites->rows.items[i]);
  add_number(&profile.message, PROFILE_TIME, summary->process.time_ns);
  add_comments(&profile, summary);
  print_protobuf(job->out, &profile.message);
  free(profile.message.bytes.items);
  tdestroy(profile.known_locations, free);
}
