#include "inspector/places.h"

#include "inspector/answer.h"
#include "inspector/image.h"
#include "snapshot/array.h"
#include "trace/modules.h"

#include <elf.h>
#include <stdio.h>
#include <string.h>

enum { HEAD_BYTES = 4096 };

// The library numbers only the modules that have been on a stack, so these come from their headers.
struct object {
  struct range range;
  uintptr_t load_bias;
};

static ARRAY_OF(struct object) objects;

static void find_build_id(const char *head, const Elf64_Phdr *notes, struct region_module *module) {
  if (notes->p_offset > HEAD_BYTES) return;
  size_t end = notes->p_offset + MIN(notes->p_filesz, HEAD_BYTES - notes->p_offset);
  Elf64_Nhdr note;
  for (size_t at = notes->p_offset; at + sizeof note <= end; at += align_up(note.n_descsz, 4)) {
    memcpy(&note, head + at, sizeof note);
    at += sizeof note + align_up(note.n_namesz, 4);
    if (note.n_type != NT_GNU_BUILD_ID || note.n_namesz != sizeof ELF_NOTE_GNU ||
        at + note.n_descsz > end)
      continue;
    module->build_id_size = (uint8_t)MIN(note.n_descsz, sizeof module->build_id);
    memcpy(module->build_id, head + at, module->build_id_size);
  }
}

static bool read_object(uintptr_t start, struct region_module *module) {
  char head[HEAD_BYTES];
  Elf64_Ehdr header;
  if (image_read(start, head, sizeof head) != sizeof head || memcmp(head, ELFMAG, SELFMAG) != 0)
    return false;
  memcpy(&header, head, sizeof header);
  Elf64_Phdr segment;
  for (size_t i = 0, at = header.e_phoff; i < header.e_phnum && at <= sizeof head - sizeof segment;
       i++, at += sizeof segment) {
    memcpy(&segment, head + at, sizeof segment);
    if (segment.p_type == PT_NOTE) find_build_id(head, &segment, module);
    if (segment.p_type != PT_LOAD) continue;
    if (!module->end) module->load_bias = start - (segment.p_vaddr - segment.p_offset);
    module->end = MAX(module->end, module->load_bias + segment.p_vaddr + segment.p_memsz);
  }
  module->start = start;
  return module->end > start;
}

void places_find_objects(void) {
  for (size_t i = 0; i < image.area_count && module_count() + objects.count < UINT16_MAX; i++) {
    const struct mapping *mapping = &image.areas[i].mapping;
    struct region_module module = {0};
    if (mapping->name[0] != '/' || mapping->is_device || mapping->shared ||
        (objects.count > 0 && mapping->range.start < objects.items[objects.count - 1].range.end) ||
        !read_object(mapping->range.start, &module))
      continue;
    const char *deleted = strstr(mapping->name, " (deleted)");
    snprintf(module.path, sizeof module.path, "%.*s",
             (int)(deleted ? (size_t)(deleted - mapping->name) : strlen(mapping->name)),
             mapping->name);
    ANSWER(module, &module);
    *ARRAY_APPEND(objects) = (struct object){{module.start, module.end}, module.load_bias};
  }
}

static int against_object(const void *address, const void *object) {
  struct range range = ((const struct object *)object)->range;
  uintptr_t key = *(const uintptr_t *)address;
  return key < range.start ? -1 : key >= range.end;
}

// The threads' records are roots too, since a stack may be a block.
static uint32_t thread_with_register(uintptr_t pointer) {
  const struct stopped_thread *threads = image.world.threads.items;
  size_t record = (pointer - (uintptr_t)threads) / sizeof *threads;
  if (record < image.world.threads.count) return threads[record].tid;
  size_t offset = pointer - (uintptr_t)image.world.registers.items;
  for (size_t i = image.world.threads.count; offset < image.world.registers.count && i-- > 0;)
    if (threads[i].first_register <= offset) return threads[i].tid;
  return 0;
}

static uint32_t thread_with_stack(const struct area *area, uintptr_t address) {
  const struct stopped_thread *threads = image.world.threads.items;
  const struct stopped_thread *nearest = NULL;
  for (size_t i = 0; i < image.world.threads.count; i++)
    if (range_holds(area->mapping.range, threads[i].stack_pointer + RED_ZONE_BYTES) &&
        (!nearest || address - threads[i].stack_pointer < address - nearest->stack_pointer))
      nearest = &threads[i];
  return nearest ? nearest->tid : 0;
}

struct answer_chain place_of(uintptr_t pointer) {
  uint32_t tid = thread_with_register(pointer);
  if (tid) return (struct answer_chain){.root = ROOT_REGISTER, .tid = tid};
  uintptr_t address = image_original(pointer);
  const struct object *object = objects.count ? bsearch(&address, objects.items, objects.count,
                                                        sizeof *object, against_object)
                                              : NULL;
  if (object) {
    uint64_t number = module_count() + 1 + (size_t)(object - objects.items);
    return (struct answer_chain){.root = ROOT_GLOBAL,
                                 .address = address,
                                 .frame = number << FRAME_MODULE_SHIFT |
                                          frame_address(address - object->load_bias + 1)};
  }
  const struct area *area = image_area_at(address);
  tid = area ? thread_with_stack(area, address) : 0;
  return (struct answer_chain){.root = tid ? ROOT_STACK : ROOT_MAPPING,
                               .tid = tid,
                               .address = address,
                               .mapping = area ? area->mapping.range.start : 0};
}
