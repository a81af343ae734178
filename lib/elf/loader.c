#include "elf/loader.h"

#include "base/os/os.h"
#include "base/text.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/auxv.h>

enum { ELF_MAGIC = ELFMAG0 | ELFMAG1 << 8 | ELFMAG2 << 16 | ELFMAG3 << 24 };

const Elf64_Phdr *object_segment(const struct loaded_object *object, uint32_t type) {
  for (uint32_t i = 0; i < object->segment_count; i++)
    if (object->segments[i].p_type == type) return &object->segments[i];
  return NULL;
}

const Elf64_Phdr *object_readable_segment(const struct loaded_object *object, uintptr_t address) {
  for (uint32_t i = 0; i < object->segment_count; i++) {
    const Elf64_Phdr *segment = &object->segments[i];
    if (segment->p_type == PT_LOAD && segment_contains(object, segment, address))
      return segment->p_flags & PF_R ? segment : NULL;
  }
  return NULL;
}

static struct loaded_object program_segments(void) {
  return (struct loaded_object){.segments = (const Elf64_Phdr *)getauxval(AT_PHDR),
                                .segment_count = (uint32_t)getauxval(AT_PHNUM)};
}

bool loader_describe(const struct link_map *map, uintptr_t header_address,
                     struct loaded_object *object) {
  if (map->l_name[0] == '\0') {
    *object = program_segments();
  } else {
    const Elf64_Ehdr *header = (const Elf64_Ehdr *)header_address;
    if ((uint32_t)load_word(header_address) != ELF_MAGIC) return false;
    uintptr_t table = header_address + header->e_phoff;
    uintptr_t last = table + header->e_phnum * sizeof(Elf64_Phdr) - 1;
    // Tools that edit binaries may move the table to the end of the file.
    if (last - header_address >= SMALLEST_OS_PAGE && !(os_can_read(table) && os_can_read(last)))
      return false;
    *object = (struct loaded_object){.segments = (const Elf64_Phdr *)table,
                                     .segment_count = header->e_phnum};
  }
  object->map = map;
  for (uint32_t i = 0; i < object->segment_count; i++) {
    const Elf64_Phdr *segment = &object->segments[i];
    if (segment->p_type != PT_LOAD) continue;
    if (!object->end) object->start = align_down(segment_start(object, segment), os_page_size);
    object->end = segment_start(object, segment) + segment->p_memsz;
  }
  return object->end != 0;
}

const Elf64_Dyn *dynamic_entry(const Elf64_Dyn *entry, int64_t tag) {
  for (; entry->d_tag != DT_NULL; entry++)
    if (entry->d_tag == tag) return entry;
  return NULL;
}

// The symbol _r_debug would do, unless the program has a stale copy of it.
static const struct r_debug *debugger_interface(void) {
  struct loaded_object program = program_segments();
  const Elf64_Phdr *self = object_segment(&program, PT_PHDR);
  const Elf64_Phdr *dynamic = object_segment(&program, PT_DYNAMIC);
  if (!dynamic) return NULL;
  uintptr_t bias = self ? (uintptr_t)program.segments - self->p_vaddr : 0;
  const Elf64_Dyn *entry = dynamic_entry((const Elf64_Dyn *)(bias + dynamic->p_vaddr), DT_DEBUG);
  return entry ? (const struct r_debug *)entry->d_un.d_ptr : NULL;
}

static const struct link_map *first_map(void) {
  const struct r_debug *interface = debugger_interface();
  return interface ? interface->r_map : NULL;
}

uintptr_t loader_base(void) {
  const struct r_debug *interface = debugger_interface();
  return interface ? interface->r_ldbase : getauxval(AT_BASE);
}

// The list is safe to follow under the store's lock, because the loader frees an entry only after
// unlinking it, and the capture in that free waits for the lock.
bool loader_find_in_list(uintptr_t address, struct loaded_object *object) {
  const struct link_map *nearest = NULL;
  for (const struct link_map *map = first_map(); map; map = map->l_next)
    if (map->l_addr <= address && (!nearest || map->l_addr > nearest->l_addr)) nearest = map;
  return nearest && (nearest->l_name[0] == '\0' || os_can_read(nearest->l_addr)) &&
         loader_describe(nearest, nearest->l_addr, object) && object_contains(object, address);
}

#if __GLIBC_PREREQ(2, 35)

bool loader_find(uintptr_t address, struct loaded_object *object) {
  struct dl_find_object found;
  return _dl_find_object((void *)address, &found) == 0 &&
         loader_describe(found.dlfo_link_map, (uintptr_t)found.dlfo_map_start, object);
}

bool loader_still_has(const struct link_map *map, uintptr_t start) {
  struct dl_find_object found;
  return _dl_find_object((void *)start, &found) == 0 && found.dlfo_link_map == map;
}

#else

bool loader_find(uintptr_t address, struct loaded_object *object) {
  return loader_find_in_list(address, object);
}

bool loader_still_has(const struct link_map *map, uintptr_t start) {
  const struct link_map *listed = first_map();
  while (listed && listed != map) listed = listed->l_next;
  return listed && listed->l_addr <= start;
}

#endif

uint32_t object_build_id(const struct loaded_object *object, const uint8_t **build_id) {
  for (uint32_t i = 0; i < object->segment_count; i++) {
    const Elf64_Phdr *segment = &object->segments[i];
    uintptr_t at = segment_start(object, segment);
    if (segment->p_type != PT_NOTE || !object_can_read(object, at)) continue;
    size_t alignment = segment->p_align == 8 ? 8 : 4;
    for (uintptr_t end = at + segment->p_memsz; at + sizeof(Elf64_Nhdr) <= end;) {
      const Elf64_Nhdr *note = (const Elf64_Nhdr *)at;
      uintptr_t contents = align_up(at + sizeof *note + note->n_namesz, alignment);
      if (contents + note->n_descsz > end) break;
      if (note->n_type == NT_GNU_BUILD_ID && note->n_namesz == sizeof ELF_NOTE_GNU &&
          memcmp(note + 1, ELF_NOTE_GNU, sizeof ELF_NOTE_GNU) == 0) {
        *build_id = (const uint8_t *)contents;
        return note->n_descsz;
      }
      at = align_up(contents + note->n_descsz, alignment);
    }
  }
  return 0;
}

static bool read_link(const char *link, char *buffer, size_t capacity) {
  static const char deleted[] = " (deleted)";
  long result = OS_CALL(SYS_readlinkat, AT_FDCWD, link, buffer, capacity - 1);
  if (result <= 0) return false;
  size_t length = (size_t)result;
  buffer[length] = '\0';
  if (length >= sizeof deleted && strcmp(buffer + length - (sizeof deleted - 1), deleted) == 0)
    buffer[length - (sizeof deleted - 1)] = '\0';
  return true;
}

// Where there is none, as under an emulator, getauxval sets errno.
static uintptr_t vdso_start(void) {
  int saved_errno = errno;
  uintptr_t start = getauxval(AT_SYSINFO_EHDR);
  errno = saved_errno;
  return start;
}

const char *object_path(const struct loaded_object *object, char *buffer, size_t capacity) {
  const char *name = object->map->l_name;
  if (name[0] == '/' || object->start == vdso_start()) return name;

  // The kernel knows best: the directory may have changed, and /proc/self/exe may be the loader.
  const Elf64_Phdr *first = object_segment(object, PT_LOAD);
  char link[64];
  struct text text = text_in(link, sizeof link);
  text_format(&text, "/proc/self/map_files/%lx-%lx", object->start,
              align_up(segment_start(object, first) + first->p_filesz, os_page_size));
  if (read_link(link, buffer, capacity)) return buffer;
  if (object_is_program(object)) {
    if (read_link("/proc/self/exe", buffer, capacity)) return buffer;
    name = (const char *)getauxval(AT_EXECFN);
    if (!name) return "";
  }

  long size = name[0] == '/' ? 0 : OS_CALL(SYS_getcwd, buffer, capacity);
  if (size <= 0) return name;
  text = (struct text){.bytes = buffer, .capacity = capacity, .length = (size_t)size - 1};
  text_format(&text, "/%s", name);
  return buffer;
}

struct loaded_object own_library;

void loader_find_own_library(void) {
  struct loaded_object self;
  if (loader_find((uintptr_t)&own_library, &self) && !object_is_program(&self)) own_library = self;
}

extern HIDDEN const char __ehdr_start[], _end[];

struct range own_image(void) {
  return (struct range){(uintptr_t)__ehdr_start, (uintptr_t)_end};
}

bool loader_has_library(const char *prefix) {
  for (const struct link_map *map = first_map(); map; map = map->l_next)
    for (const char *at = map->l_name; *at; at++)
      if (*at == '/' && name_after(at + 1, prefix)) return true;
  return false;
}

bool loader_has_only_system_libraries(void) {
  for (const struct link_map *map = first_map(); map; map = map->l_next)
    if (map != own_library.map && strchr(map->l_name, '/') && !name_after(map->l_name, "/lib") &&
        !name_after(map->l_name, "/usr/lib"))
      return false;
  return true;
}
