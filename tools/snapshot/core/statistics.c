#include "snapshot/core/statistics.h"

#include <elf.h>
#include <inttypes.h>
#include <string.h>
#include <unistd.h>

static const struct packing {
  const char *magic, *unpacker;
} packings[] = {{"\x28\xb5\x2f\xfd", "zstd"},
                {"\x04\x22\x4d\x18", "lz4"},
                {"\xfd\x37zXZ", "xz"},
                {"\x1f\x8b", "gzip"}};

struct file_start {
  unsigned char ident[EI_NIDENT];
  uint16_t type;
};

static const struct packing *packing_of(const struct file_start *start) {
  for (size_t i = 0; i < COUNT_OF(packings); i++)
    if (memcmp(start->ident, packings[i].magic, strlen(packings[i].magic)) == 0)
      return &packings[i];
  return NULL;
}

bool may_be_core(FILE *file) {
  struct file_start start = {.type = ET_CORE};
  if (pread(fileno(file), &start, sizeof start, 0) < 0)
    return ungetc(fgetc(file), file) == ELFMAG0; // a pipe
  return packing_of(&start) || (memcmp(start.ident, ELFMAG, SELFMAG) == 0 && start.type == ET_CORE);
}

void core_explain_cut(const struct core *core, struct message *explanation) {
  message_set(explanation,
              "is cut short after %" PRIu64 " of %" PRIu64 " bytes; copy it again, or for the "
              "next one raise 'ulimit -c', systemd-coredump's limits or the free disk space",
              core->size, core->full_size);
}

// The bytes may lie in several loads from `load` on.
static bool read_memory(const struct core *core, const struct core_load *load, uint64_t address,
                        char *to, uint64_t size) {
  for (; size > 0 && load < core->loads.items + core->loads.count; load++) {
    if (address < load->start) break;
    if (address - load->start >= load->present) continue;
    uint64_t part = MIN(size, load->present - (address - load->start));
    for (uint64_t end = address + part; address < end;) {
      ssize_t count =
          pread(core->descriptor, to, end - address, (off_t)(load->offset + address - load->start));
      if (count <= 0) return false;
      address += (uint64_t)count;
      to += count;
    }
    size -= part;
  }
  return size == 0;
}

// A process that watches others has their regions too, but cannot write to them.
static const struct core_load *find_region(const struct core *core, struct region_header *header) {
  for (size_t i = 0; i < core->loads.count; i++) {
    const struct core_load *load = &core->loads.items[i];
    if (load->writable && read_memory(core, load, load->start, (char *)header, sizeof *header) &&
        memcmp(header->magic, REGION_MAGIC, sizeof header->magic) == 0 &&
        !(header->flags & REGION_IS_SNAPSHOT))
      return load;
  }
  return NULL;
}

static bool has_library(const struct core *core) {
  for (size_t i = 0; i < core->loads.count; i++)
    if (core->loads.items[i].path && strstr(core->loads.items[i].path, "libheapward")) return true;
  return false;
}

static bool lacks_region(const struct core *core, const char *name, struct message *failure) {
  struct message cut;
  core_explain_cut(core, &cut);
  if (core_is_cut_short(core))
    return fail(failure, "%s lacks the heap's statistics, since it %s", name, cut.text);
  if (!has_library(core))
    return fail(failure,
                "%s is the core of a program that did not run under Heapward; start it "
                "with 'heapward PROGRAM'",
                name);
  return fail(failure,
              "%s lacks the heap's statistics: they were overwritten, or coredump_filter or an "
              "older Heapward left them out; keep bits 0 and 1 of /proc/PID/coredump_filter set",
              name);
}

static bool read_region(const struct core *core, const char *name, struct snapshot *snapshot,
                        uint64_t *anchor, struct message *failure) {
  struct region_header header = {.version = 0};
  const struct core_load *load = find_region(core, &header);
  if (!load) return lacks_region(core, name, failure);
  if (!snapshot_check_region(&header, header.size, name, failure)) return false;
  struct region_header layout = header;
  snapshot_lay_out(&layout);
  if (layout.size > core->size) return lacks_region(core, name, failure);
  snapshot_start(snapshot, &header);
  for (uint32_t i = 0; i < header.section_count; i++) {
    const struct region_section *section = &header.sections[i];
    if (!read_memory(core, load, load->start + section->offset,
                     (char *)snapshot->header + layout.sections[i].offset,
                     (uint64_t)section->count * section->record_size))
      return lacks_region(core, name, failure);
  }
  struct region_process *process = snapshot_record(snapshot, SECTION_PROCESS, 0);
  process->cause = core->signal && process->errors ? REGION_CAUSE_ERROR : REGION_CAUSE_REQUEST;
  process->saved_ns = core->time_ns;
  *anchor = header.anchor;
  return true;
}

struct core *core_read(FILE *file, const char *name, struct snapshot *snapshot, uint64_t *anchor,
                       struct message *failure) {
  struct file_start start = {.type = ET_NONE};
  if (pread(fileno(file), &start, sizeof start, 0) < 0) {
    message_set(failure, "%s may be a core, which cannot be read from a pipe; put it in a file",
                name);
    return NULL;
  }
  if (packing_of(&start)) {
    message_set(failure, "%s is compressed; unpack it with: %s -dc '%s' > unpacked.core", name,
                packing_of(&start)->unpacker, name);
    return NULL;
  }
  struct core *core = core_open(fileno(file), name, failure);
  if (!core || read_region(core, name, snapshot, anchor, failure)) return core;
  core_close(core);
  return NULL;
}
