#include "elf/bindings.h"

#include "base/context.h"
#include "base/os/os.h"
#include "base/text.h"
#include "elf/linking.h"
#include "elf/symbols.h"

#include <dlfcn.h>
#include <errno.h>
#include <sys/mman.h>

static const char *const allocator_names[] = {
    "malloc",        "free",          "calloc",         "realloc",         "memalign",
    "aligned_alloc", "valloc",        "pvalloc",        "posix_memalign",  "malloc_usable_size",
    "malloc_trim",   "mallinfo",      "mallinfo2",      "malloc_stats",    "malloc_info",
    "cfree",         "__libc_malloc", "__libc_free",    "__libc_calloc",   "__libc_realloc",
    "__libc_valloc", "free_sized",    "__libc_pvalloc", "__libc_memalign", "free_aligned_sized",
};

// False unless we come before libc. All objects up to there were loaded at the start, and stay.
static bool find_ends(struct loaded_object *self, struct loaded_object *libc) {
  if (!loader_find((uintptr_t)allocator_names, self) || !object_find_libc(libc)) return false;
  const struct link_map *map = libc->map;
  while (map && map != self->map) map = map->l_prev;
  return map != NULL;
}

static void *ask_loader(const char *name) {
  int saved_errno = errno;
  uint32_t outer = context_enter(IN_PRIVATE_CALL);
  void *function = dlsym(RTLD_NEXT, name);
  // The program must not find the message.
  while (!function && dlerror()) continue;
  context_leave(outer);
  errno = saved_errno;
  return function;
}

uintptr_t find_previous(const char *name) {
  struct loaded_object object;
  uintptr_t first = 0;
  for (const struct link_map *map = own_library.map; map && (map = map->l_prev);) {
    uintptr_t function =
        loader_find((uintptr_t)map->l_ld, &object) ? object_definition(&object, name) : 0;
    if (function) first = function;
  }
  return first;
}

void *find_next_up_to_libc(const char *name) {
  struct loaded_object object, libc;
  bool searching = find_ends(&object, &libc);
  const struct link_map *last = searching ? glibc_last_map(&libc) : NULL;
  while (searching && object.map != last) {
    searching = loader_find((uintptr_t)object.map->l_next->l_ld, &object);
    uintptr_t function = searching ? object_function(&object, name) : 0;
    if (function) return (void *)function;
  }
  return NULL;
}

void *find_next(const char *name) {
  void *function = find_next_up_to_libc(name);
  return function ? function : ask_loader(name);
}

static bool shield(const struct loaded_object *self, const char *name, const uintptr_t *slot,
                   void *libc) {
  bool wanted = name_after(name, "str") || name_after(name, "mem") || name_is(name, "bcmp") ||
                name_is(name, "clock_gettime") || name_is(name, "getenv");
  bool allocates = name_is(name, "memalign");
  uintptr_t function = wanted && !allocates ? object_function(libc, name) : 0;
  (void)self;
  if (function) store_relaxed((uintptr_t *)slot, function);
  return true;
}

void bindings_shield_own_calls(void) {
  struct loaded_object self, libc;
  if (!find_ends(&self, &libc) || object_is_program(&self) || !object_unseal(&self, true)) return;
  object_visit_bindings(&self, shield, &libc);
  object_unseal(&self, false);
}

static bool protect_segment(const struct loaded_object *object, const Elf64_Phdr *segment,
                            uint32_t flags) {
  uintptr_t start = align_down(segment_start(object, segment), os_page_size);
  uintptr_t end = segment_start(object, segment) + segment->p_memsz;
  int protection = PROT_READ | (flags & PF_W ? PROT_WRITE : 0) | (flags & PF_X ? PROT_EXEC : 0);
  return OS_CALL(SYS_mprotect, start, end - start, protection) == 0;
}

void bindings_replace_libc_allocator(void) {
  struct loaded_object self, libc;
  if (!find_ends(&self, &libc) || object_is_program(&self)) return;
  const Elf64_Phdr *segment = object_segment(&libc, PT_LOAD);
  if (!segment_contains(&libc, segment, (uintptr_t)object_symbol(&libc, "malloc", NULL)) ||
      !protect_segment(&libc, segment, segment->p_flags | PF_W))
    return;
  for (size_t i = 0; i < COUNT_OF(allocator_names); i++) {
    uintptr_t ours = object_function(&self, allocator_names[i]);
    for (Elf64_Sym *symbol = NULL;
         ours && (symbol = object_symbol(&libc, allocator_names[i], symbol));)
      store_relaxed(&symbol->st_value, ours - libc.map->l_addr);
  }
  protect_segment(&libc, segment, segment->p_flags);
}

struct redirection {
  const char *name;
  uintptr_t from, to;
};

static bool rebind(const struct loaded_object *object, const char *name, const uintptr_t *slot,
                   void *context) {
  const struct redirection *change = context;
  if (name_is(name, change->name) && load_word((uintptr_t)slot) == change->from &&
      object_unseal(object, true)) {
    store_word((uintptr_t)slot, change->to);
    object_unseal(object, false);
  }
  return true;
}

static bool rebind_in(const struct loaded_object *object, void *change) {
  return !object_visit_bindings(object, rebind, change);
}

void bindings_redirect(const struct loaded_object *library, const char *name,
                       uintptr_t replacement) {
  Elf64_Sym *symbol = object_symbol(library, name, NULL);
  const Elf64_Phdr *segment = symbol ? object_readable_segment(library, (uintptr_t)symbol) : NULL;
  if (!segment) return;
  struct redirection change = {name, library->map->l_addr + symbol->st_value, replacement};
  if (protect_segment(library, segment, segment->p_flags | PF_W)) {
    store_relaxed(&symbol->st_value, replacement - library->map->l_addr);
    protect_segment(library, segment, segment->p_flags);
  }
  objects_any(rebind_in, &change);
}
