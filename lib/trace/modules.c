#include "trace/modules.h"

#include "base/anchor.h"
#include "base/libc.h"
#include "elf/loader.h"
#include "trace/store.h"

#include <limits.h>
#include <string.h>

enum { MAX_MODULES = 8192 };

// Only the addresses, `map` and `instance` ever change, under the store's lock.
struct record {
  const struct link_map *map; // NULL while it is unloaded
  uint64_t instance;          // tells it from what the loader puts in the same place later
  uintptr_t load_bias, start, end;
  uint64_t fingerprint;
  uint32_t build_id_size;
  uint8_t build_id[MODULE_BUILD_ID_BYTES];
  char path[];
};

struct build_id {
  const uint8_t *bytes;
  uint32_t size;
};

uint32_t module_changes;

static struct record *records[MAX_MODULES + 1];
static uint32_t count;
INSPECTED(modules, records);
INSPECTED(modules, count);

// Acquire pairs with the release in add_record.
uint32_t module_count(void) { return load_acquire(&count); }

struct module module_by_number(uint32_t number) {
  if (number == 0 || number > module_count()) return (struct module){.path = ""};
  const struct record *record = records[number];
  return (struct module){.path = record->path,
                         .build_id = record->build_id,
                         .build_id_size = record->build_id_size,
                         .unloaded = load_relaxed(&record->map) == NULL,
                         .load_bias = load_relaxed(&record->load_bias),
                         .start = load_relaxed(&record->start),
                         .end = load_relaxed(&record->end),
                         .fingerprint = record->fingerprint};
}

static uint64_t hash_bytes(uint64_t hash, const void *bytes, size_t size) {
  for (size_t i = 0; i < size; i++) hash = hash_word(hash, ((const uint8_t *)bytes)[i]);
  return hash;
}

static uint64_t fingerprint_of(const char *path, struct build_id id) {
  if (id.size > 0) return hash_bytes(1, id.bytes, id.size);
  const char *slash = strrchr(path, '/');
  const char *name = slash ? slash + 1 : path;
  return hash_bytes(1, name, strlen(name));
}

// Release pairs with the acquire of whoever republishes the modules.
static void note_change(void) { store_release(&module_changes, module_changes + 1); }

static void mark_unloaded(struct record *record) {
  store_relaxed(&record->map, NULL);
  note_change();
}

static uint32_t add_record(const char *path, struct build_id id, uint64_t fingerprint) {
  size_t path_size = strlen(path) + 1;
  struct record *record = count < MAX_MODULES ? store_allocate(sizeof *record + path_size) : NULL;
  if (!record) return 0;
  record->fingerprint = fingerprint;
  record->build_id_size = id.size;
  if (id.size > 0) copy_bytes(record->build_id, id.bytes, id.size);
  copy_bytes(record->path, path, path_size);
  records[count + 1] = record;
  store_release(&count, count + 1);
  return count;
}

static uint32_t enter(const struct loaded_object *object, struct build_id id, uint64_t instance) {
  static char buffer[PATH_MAX]; // not on the stack, which may be small
  const char *path = object_path(object, buffer, sizeof buffer);
  uint64_t fingerprint = fingerprint_of(path, id);
  uint32_t number = 0;
  for (uint32_t i = 1; i <= count; i++) {
    struct record *old = records[i];
    // Secure mode captures nothing, and so learns of an unloading only now.
    if (old->map && old->start < object->end && object->start < old->end) mark_unloaded(old);
    if (!old->map && old->fingerprint == fingerprint && strcmp(old->path, path) == 0) number = i;
  }
  if (!number) number = add_record(path, id, fingerprint);
  if (!number) return 0;
  struct record *record = records[number];
  record->instance = instance;
  store_relaxed(&record->load_bias, object->map->l_addr);
  store_relaxed(&record->start, object->start);
  store_relaxed(&record->end, object->end);
  store_relaxed(&record->map, object->map);
  note_change();
  return number;
}

static uint32_t number_of(const struct loaded_object *object) {
  struct build_id id = {0};
  id.size = (uint32_t)min_size(object_build_id(object, &id.bytes), MODULE_BUILD_ID_BYTES);
  uint64_t instance = hash_word(object->start, fingerprint_of(object->map->l_name, id));
  for (uint32_t number = 1; number <= count; number++)
    if (records[number]->map == object->map && records[number]->instance == instance) return number;
  return enter(object, id, instance);
}

uint64_t frame_at_locked(uintptr_t address) {
  uint32_t outer = context_enter(IN_PRIVATE_CALL);
  struct loaded_object object;
  uint32_t number = loader_find(address, &object) ? number_of(&object) : 0;
  context_leave(outer);
  if (number) address -= records[number]->load_bias;
  return (uint64_t)number << MODULE_SHIFT | (address & ((UINT64_C(1) << MODULE_SHIFT) - 1));
}

uint64_t frame_at(uintptr_t address) {
  if (!store_lock()) return address & ((UINT64_C(1) << MODULE_SHIFT) - 1);
  uint64_t frame = frame_at_locked(address);
  store_unlock();
  return frame;
}

uint32_t module_at(uintptr_t address) { return (uint32_t)(frame_at(address) >> MODULE_SHIFT); }

void modules_refresh(void (*forget)(uintptr_t start, uintptr_t end)) {
  for (uint32_t number = 1; number <= count; number++) {
    struct record *record = records[number];
    if (!record->map || loader_still_has(record->map, record->start)) continue;
    forget(record->start, record->end);
    mark_unloaded(record);
  }
}
