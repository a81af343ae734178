#include "snapshot/recording/replay.h"

#include "snapshot/recording/excerpt.h"
#include "snapshot/recording/packing.h"

#include <errno.h>
#include <string.h>

// A sample that comes within this part of the peak stands for it, since it has a true map.
enum { PEAK_TOLERANCE = 100 };

struct headers {
  ARRAY_OF(const struct moment_header *) list;
};

static bool read_file(struct replay *replay, FILE *file, uint64_t *bytes, struct message *failure) {
  struct recording_header header = {.version = 0};
  const char *name = replay->name;
  uint64_t size = fread(&header, 1, sizeof header, file);
  if (memcmp(header.magic, RECORDING_MAGIC, sizeof header.magic) != 0)
    return fail(failure, NOT_OURS, name);
  if (header.version > RECORDING_VERSION)
    return fail(failure,
                "%s is a recording of the newer version %u, and this tool reads %d; use a newer "
                "Heapward",
                name, header.version, RECORDING_VERSION);
  replay->dropped_programs = header.dropped_programs;
  for (uint64_t room = size; size == room;) {
    if (size >= SNAPSHOT_MAX_BYTES)
      return fail(failure, "%s exceeds the limit of 4 GiB; record with a lower --max-size", name);
    room = MAX(2 * size, BUFSIZ);
    ARRAY_RESIZE(replay->words, room / sizeof(uint64_t));
    size += fread((char *)replay->words.items + size, 1, room - size, file);
  }
  if (ferror(file))
    return fail(failure, "cannot read %s: %s; copy it again", name, strerror(errno));
  *bytes = size;
  return true;
}

// After damage, it looks for the next good header.
static void find_moments(struct replay *replay, uint64_t size, struct headers *found) {
  for (uint64_t offset = sizeof(struct recording_header); offset < size;) {
    const struct moment_header *header = (const void *)((char *)replay->words.items + offset);
    bool fits = size - offset >= sizeof *header && header->magic == MOMENT_MAGIC &&
                header->checksum == moment_header_checksum(header) && header->packed_bytes < size &&
                moment_size(header) <= size - offset;
    if (fits && header->packed_checksum == moment_packed_checksum(header))
      *ARRAY_APPEND(found->list) = header;
    else
      replay->is_damaged = true;
    offset += fits ? moment_size(header) : sizeof(uint64_t);
  }
}

static int by_program(const void *left, const void *right) {
  const struct moment_header *a = *(const struct moment_header *const *)left;
  const struct moment_header *b = *(const struct moment_header *const *)right;
  return a->program != b->program ? COMPARE(a->program, b->program) : COMPARE(a, b);
}

static void add_moment(struct recorded_program *program, const struct moment_header *header) {
  uint64_t time_ns = header->time_ns;
  if (program->moments.count > 0) {
    const struct moment *previous = &program->moments.items[last_moment(program)];
    // The clock may have been set back.
    time_ns = MAX(time_ns, previous->time_ns);
    if (header->flags & MOMENT_IN_FULL && header->time_ns == previous->stored->time_ns)
      program->moments.count--;
  }
  *ARRAY_APPEND(program->moments) = (struct moment){time_ns, header->live_bytes, .stored = header};
  if (header->live_bytes > program_peak_bytes(program)) program->peak = last_moment(program);
}

static void add_missed_peak(struct recorded_program *program) {
  const struct moment last = program->moments.items[last_moment(program)];
  uint64_t sampled = program_peak_bytes(program);
  if (last.stored->peak_ns == 0 ||
      excess(last.stored->peak_bytes, sampled) <= sampled / PEAK_TOLERANCE)
    return;
  uint64_t time_ns = MIN(last.stored->peak_ns, last.time_ns);
  size_t place = 0;
  while (program->moments.items[place].time_ns < time_ns) place++;
  ARRAY_RESIZE(program->moments, program->moments.count + 1);
  struct moment *moments = program->moments.items;
  const struct moment *nearest = &moments[place];
  if (place > 0 && nearest[-1].live_bytes > nearest->live_bytes) nearest--;
  struct moment peak = {time_ns, last.stored->peak_bytes, nearest->stored, .is_rebuilt = true};
  memmove(&moments[place + 1], &moments[place], (last_moment(program) - place) * sizeof *moments);
  moments[place] = peak;
  program->peak = place;
}

static void gather_programs(struct replay *replay, struct headers *found) {
  const struct moment_header **headers = found->list.items;
  qsort(headers, found->list.count, sizeof(void *), by_program);
  struct recorded_program *program = NULL;
  for (size_t i = 0; i < found->list.count; i++) {
    if (!program || program->number != headers[i]->program) {
      program = ARRAY_APPEND(replay->programs);
      *program = (struct recorded_program){.number = headers[i]->program};
    }
    add_moment(program, headers[i]);
  }
  for (size_t i = 0; i < replay->programs.count; i++) add_missed_peak(&replay->programs.items[i]);
}

struct replay *replay_read(FILE *file, const char *name, struct message *failure) {
  struct replay *replay = must_have(calloc(1, sizeof *replay));
  replay->name = must_have(strdup(name));
  struct headers found = {.list = {.count = 0}};
  uint64_t size = 0;
  bool is_read = read_file(replay, file, &size, failure);
  find_moments(replay, size, &found);
  if (found.list.count == 0) {
    if (is_read) fail(failure, "%s is damaged: it holds no whole moment; copy it again", name);
    replay_close(replay);
    return NULL;
  }
  gather_programs(replay, &found);
  free(found.list.items);
  return replay;
}

void replay_close(struct replay *replay) {
  if (!replay) return;
  for (size_t i = 0; i < replay->programs.count; i++) free(replay->programs.items[i].moments.items);
  free(replay->programs.items);
  free(replay->words.items);
  free(replay->name);
  free(replay);
}

bool replay_load(const struct replay *replay, const struct recorded_program *program, size_t moment,
                 struct snapshot *snapshot, struct message *failure) {
  const struct moment *moments = program->moments.items;
  if (!moments[moment].is_rebuilt)
    return unpack_moment(moments[moment].stored, snapshot, replay->name, failure);
  struct snapshot nearest = {.header = NULL};
  struct snapshot last = {.header = NULL};
  bool good = unpack_moment(moments[moment].stored, &nearest, replay->name, failure) &&
              unpack_moment(moments[last_moment(program)].stored, &last, replay->name, failure);
  if (good) rebuild_peak(snapshot, &nearest, &last);
  snapshot_release(&nearest);
  snapshot_release(&last);
  return good;
}

const struct recorded_program *main_program(const struct replay *replay) {
  const struct recorded_program *highest = replay->programs.items;
  for (size_t i = 1; i < replay->programs.count; i++)
    if (program_peak_bytes(&replay->programs.items[i]) > program_peak_bytes(highest))
      highest = &replay->programs.items[i];
  return highest;
}

DEFINE_ORDER(by_number, struct recorded_program, number)

const struct recorded_program *find_program(const struct replay *replay, uint64_t number) {
  struct recorded_program key = {.number = number};
  return bsearch(&key, replay->programs.items, replay->programs.count, sizeof key, by_number);
}

size_t moment_at(const struct recorded_program *program, uint64_t time_ns) {
  size_t index = last_moment(program);
  while (index > 0 && program->moments.items[index].time_ns > time_ns) index--;
  return index;
}
