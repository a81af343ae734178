#include "snapshot/core/core.h"

#include "snapshot/clock.h"

#include <errno.h>
#include <fcntl.h>
#include <gelf.h>
#include <signal.h>
#include <string.h>
#include <sys/procfs.h>
#include <sys/stat.h>
#include <unistd.h>

#if defined(__x86_64__)
enum { NATIVE_MACHINE = EM_X86_64 };
#else
enum { NATIVE_MACHINE = EM_AARCH64 };
#endif

// Above this there is only the kernel's vsyscall page.
#define ADDRESS_LIMIT (UINT64_C(1) << 57)
#define OFFSET_LIMIT (UINT64_C(1) << 62)

enum { SMALLEST_PAGE = 4096, WORD = sizeof(uint64_t) };

DEFINE_ORDER(by_start, struct core_load, start)

static void add_registers(struct core *core, const void *bytes, size_t size) {
  size_t used = core->registers.count;
  size -= size % WORD;
  ARRAY_RESIZE(core->registers, used + size);
  memcpy(core->registers.items + used, bytes, size);
}

static void read_status(struct core *core, const void *note, size_t size) {
  struct elf_prstatus status;
  if (size < sizeof status) return;
  memcpy(&status, note, sizeof status);
  // gdb notes the signal with which it stopped the process.
  bool is_stop = status.pr_cursig == SIGSTOP || status.pr_cursig == SIGTRAP;
  if (core->threads.count == 0 && status.pr_cursig > 0 && !(core->by_gdb && is_stop))
    core->signal = status.pr_cursig;
  *ARRAY_APPEND(core->threads) =
      (struct core_thread){(uint32_t)status.pr_pid, core->registers.count};
  add_registers(core, status.pr_reg, sizeof status.pr_reg);
}

static void read_process(struct core *core, const void *note, size_t size) {
  struct elf_prpsinfo process;
  if (size < sizeof process) return;
  memcpy(&process, note, sizeof process);
  core->task_flags = process.pr_flag;
}

static void read_auxiliary_vector(struct core *core, const char *note, size_t size) {
  Elf64_auxv_t entry;
  for (size_t at = 0; at + sizeof entry <= size; at += sizeof entry) {
    memcpy(&entry, note + at, sizeof entry);
    if (entry.a_type == AT_RANDOM) core->first_stack = entry.a_un.a_val;
  }
}

// A count and a page size, then so many starts, ends and offsets, then so many paths.
static void read_files(struct core *core, const char *note, size_t size) {
  enum { HEAD_BYTES = 2 * WORD, ENTRY_BYTES = 3 * WORD };
  uint64_t count = 0;
  if (size < HEAD_BYTES || core->paths) return;
  memcpy(&count, note, sizeof count);
  if (count > (size - HEAD_BYTES) / ENTRY_BYTES) return;
  size_t path_bytes = size - HEAD_BYTES - count * ENTRY_BYTES;
  core->paths = must_have(calloc(path_bytes + 1, 1));
  memcpy(core->paths, note + size - path_bytes, path_bytes);
  for (size_t i = 0, at = 0; i < count && at < path_bytes;
       i++, at += strlen(core->paths + at) + 1) {
    struct core_load key = {.start = 0};
    memcpy(&key.start, note + HEAD_BYTES + i * ENTRY_BYTES, sizeof key.start);
    struct core_load *load =
        bsearch(&key, core->loads.items, core->loads.count, sizeof key, by_start);
    if (load) load->path = core->paths + at;
  }
}

static void read_notes(struct core *core, Elf *elf, const GElf_Phdr *segment) {
  if (segment->p_offset >= core->size) return;
  Elf_Data *data =
      elf_getdata_rawchunk(elf, (int64_t)segment->p_offset,
                           MIN(segment->p_filesz, core->size - segment->p_offset), ELF_T_NHDR);
  GElf_Nhdr note;
  size_t name_at = 0;
  size_t body_at = 0;
  for (size_t at = 0; data && (at = gelf_getnote(data, at, &note, &name_at, &body_at)) > 0;) {
    const char *body = (const char *)data->d_buf + body_at;
    switch (note.n_type) {
    case NT_PRSTATUS: read_status(core, body, note.n_descsz); break;
    case NT_PRPSINFO: read_process(core, body, note.n_descsz); break;
    case NT_AUXV: read_auxiliary_vector(core, body, note.n_descsz); break;
    case NT_FILE: read_files(core, body, note.n_descsz); break;
    case NT_FPREGSET:
    case NT_X86_XSTATE:
    case NT_ARM_SVE:
      if (core->threads.count > 0) add_registers(core, body, note.n_descsz);
      break;
    default: break;
    }
  }
}

static const char *read_loads(struct core *core, Elf *elf, size_t count, GElf_Phdr *notes) {
  ARRAY_RESIZE(core->loads, 0);
  for (size_t i = 0; i < count; i++) {
    GElf_Phdr segment;
    if (!gelf_getphdr(elf, (int)i, &segment)) return "its table of segments is cut short";
    if (segment.p_type != PT_LOAD && segment.p_type != PT_NOTE) continue;
    if (segment.p_offset > OFFSET_LIMIT || segment.p_filesz > OFFSET_LIMIT)
      return "a segment lies out of bounds";
    if (segment.p_type == PT_NOTE) *notes = segment;
    if (segment.p_filesz > 0)
      core->full_size = MAX(core->full_size, segment.p_offset + segment.p_filesz);
    if (segment.p_type == PT_NOTE || segment.p_vaddr >= ADDRESS_LIMIT || segment.p_memsz == 0)
      continue;
    if (segment.p_memsz >= ADDRESS_LIMIT || segment.p_filesz > segment.p_memsz ||
        (segment.p_vaddr | segment.p_memsz | segment.p_filesz) % SMALLEST_PAGE != 0)
      return "a segment has an impossible size";
    uint64_t present = MIN(segment.p_filesz, core->size - MIN(core->size, segment.p_offset));
    *ARRAY_APPEND(core->loads) =
        (struct core_load){segment.p_vaddr,  segment.p_memsz, segment.p_offset,
                           segment.p_filesz, present,         .writable = segment.p_flags & PF_W};
  }
  struct core_load *loads = core->loads.items;
  qsort(loads, core->loads.count, sizeof *loads, by_start);
  uint64_t total = 0;
  for (size_t i = 0; i < core->loads.count; i++) {
    total += loads[i].present;
    if (total > core->size || (i > 0 && loads[i - 1].start + loads[i - 1].size > loads[i].start))
      return "its segments overlap";
  }
  return NULL;
}

// What is wrong with it, or NULL.
static const char *read_contents(struct core *core, Elf *elf) {
  GElf_Ehdr header;
  size_t count = 0;
  if (!elf || !gelf_getehdr(elf, &header)) return "its header is cut short or impossible";
  if (header.e_ident[EI_CLASS] != ELFCLASS64 || header.e_ident[EI_DATA] != ELFDATA2LSB)
    return "it is not of a 64-bit little-endian process";
  if (elf_getphdrnum(elf, &count) != 0 || count == 0 || count > INT32_MAX ||
      (count < header.e_phnum && header.e_phnum != PN_XNUM))
    return "its table of segments is cut short";
  core->is_native = header.e_machine == NATIVE_MACHINE;
  // The kernel writes a section only to hold a count of segments that is too big for the header.
  core->by_gdb = header.e_shoff != 0 && header.e_shnum != 1;
  GElf_Phdr notes = {.p_type = PT_NULL};
  const char *fault = read_loads(core, elf, count, &notes);
  if (!fault && notes.p_type == PT_NOTE && core->is_native) read_notes(core, elf, &notes);
  return fault;
}

struct core *core_open(int descriptor, const char *name, struct message *failure) {
  struct stat status;
  int own = fstat(descriptor, &status) == 0 ? fcntl(descriptor, F_DUPFD_CLOEXEC, 0) : -1;
  if (own < 0) {
    message_set(failure, "cannot read %s: %s; check this shell's ulimit", name, strerror(errno));
    return NULL;
  }
  struct core *core = must_have(calloc(1, sizeof *core));
  core->descriptor = own;
  core->size = core->full_size = (uint64_t)status.st_size;
  core->time_ns =
      (uint64_t)status.st_mtim.tv_sec * NS_PER_SECOND + (uint64_t)status.st_mtim.tv_nsec;
  elf_version(EV_CURRENT);
  Elf *elf = elf_begin(own, ELF_C_READ, NULL);
  const char *fault = read_contents(core, elf);
  elf_end(elf);
  if (!fault) return core;
  message_set(failure, "the core %s is damaged: %s; copy it again", name, fault);
  core_close(core);
  return NULL;
}

void core_close(struct core *core) {
  if (!core) return;
  close(core->descriptor);
  free(core->loads.items);
  free(core->threads.items);
  free(core->registers.items);
  free(core->paths);
  free(core);
}
