#include "compat/mimalloc/library.h"

#include "base/hooks.h"
#include "base/side_stack.h"
#include "elf/bindings.h"
#include "elf/linking.h"
#include "elf/symbols.h"
#include "engine/start.h"

enum { USUAL_VERSION = 209, FIRST_SHARING_VERSION = 3200 };

// What a libmimalloc that replaces malloc defines beside it, and ours that does the same.
static const char *const other_names[][2] = {
    {"__libc_cfree", "mi_free"},
    {"vfree", "mi_free"},
    {"malloc_size", "mi_malloc_size"},
    {"malloc_good_size", "mi_malloc_good_size"},
    {"reallocf", "mi_reallocf"},
    {"reallocarr", "mi_reallocarr"},
    {"strdup", "mi_strdup"},
    {"strndup", "mi_strndup"},
    {"_aligned_malloc", "mi_aligned_alloc"},
};

// These are defined, and fail.
static const char *const refused[] = {"mi_arena_unload", "mi_arena_reload", "mi_heap_unload",
                                      "mi_heap_reload"};

struct search {
  struct loaded_object real; // `map` is NULL if there is none
  bool uses_shared_heaps;
};

static bool is_of_shared_heaps(const char *name) {
  return name_after(name, "mi_theap_") || name_is(name, "mi_heap_main") ||
         name_is(name, "mi_heap_theap") || name_is(name, "mi_heap_of") ||
         name_is(name, "mi_heap_contains");
}

// A copy that is linked into the program serves it without us.
static bool find_real(const struct loaded_object *object, void *context) {
  struct search *search = context;
  if (object_is_program(object) || !object_function(object, "mi_version")) return false;
  search->real = *object;
  return true;
}

static bool judge_call(const struct loaded_object *object, const char *name, const uintptr_t *slot,
                       void *context) {
  (void)slot;
  struct search *search = context;
  if (!name_after(name, "mi_")) return true;
  search->uses_shared_heaps |= is_of_shared_heaps(name);
  const char *caller = object_is_program(object) ? "the program" : object->map->l_name;
  for (size_t i = 0; i < COUNT_OF(refused); i++)
    if (name_is(name, refused[i]))
      warn("WARNING: %s uses %s, which is not supported and will fail", caller, name);
  if (search->real.map && !object_function(&own_library, name) &&
      object_function(&search->real, name)) {

    warn("WARNING: %s uses %s, which is not supported: it runs in libmimalloc, which knows none of "
         "Heapward's blocks and heaps, and whose own are not checked",
         caller, name);
  }
  return true;
}

static bool judge_calls(const struct loaded_object *object, void *context) {
  const struct search *search = context;
  return object->map != search->real.map && !object_visit_bindings(object, judge_call, context);
}

// The library's own calls of these are for the program's sake, so they still come to us.
static bool stays_ours(const char *name) {
  return name_is(name, "mi_process_done") || name_is(name, "mi_reserve_os_memory") ||
         name_after(name, "mi_reserve_huge_os_pages");
}

static bool bind_to_itself(const struct loaded_object *real, const char *name,
                           const uintptr_t *slot, void *unused) {
  (void)unused;
  bool is_ours = name_after(name, "mi_") && object_function(&own_library, name);
  uintptr_t own = is_ours && !stays_ours(name) ? object_function(real, name) : 0;
  if (own) store_word((uintptr_t)slot, own);
  return true;
}

// From 2.1 on, its constructor fails unless its calls of its own functions reach them. It then is a
// whole allocator beside ours, idle unless the program calls something that we lack.
static void leave_to_itself(const struct loaded_object *real) {
  if (!object_unseal(real, true)) return;
  object_visit_bindings(real, bind_to_itself, NULL);
  object_unseal(real, false);
}

static void accept_blocks_of(const struct loaded_object *real) {
  static struct foreign_allocator foreign;
  foreign.owns = (bool (*)(const void *))object_function(real, "mi_is_in_heap_region");
  foreign.size_of = (size_t(*)(const void *))object_function(real, "mi_usable_size");
  foreign.release = (void (*)(void *))object_function(real, "mi_free");
  if (foreign.owns && foreign.size_of && foreign.release) store_release(&hooks.foreign, &foreign);
}

// The number has had three forms: 315, 3208 and 30401.
static enum mi_generation generation_of(const struct loaded_object *real, int version) {
  int major = version;
  while (major >= 10) major /= 10;
  return major < 3 ? MI_2_1 : object_function(real, "mi_heap_main") ? MI_3_2 : MI_3_0;
}

static struct mi_library identify(const struct search *search) {
  const struct loaded_object *real = &search->real;
  if (!real->map)
    return search->uses_shared_heaps ? (struct mi_library){MI_3_2, FIRST_SHARING_VERSION, true}
                                     : (struct mi_library){MI_2_0, USUAL_VERSION, true};
  struct mi_library found = {MI_2_0, USUAL_VERSION, object_function(real, "malloc") != 0};
  if (object_function(real, "mi_option_get_size")) {
    // It returns a constant, which is found nowhere else.
    found.version = ((int (*)(void))object_function(real, "mi_version"))();
    found.generation = generation_of(real, found.version);
  }
  return found;
}

bool mi_real_is_loaded;
static struct mi_library library;
static void (*start_real)(void);

static COLD void meet_library(void) {
  NEEDS_STACK(meet_library);
  static bool has_begun;
  library_ensure_started();
  // The loader's lock rules out one of ours, so a second thread finds the same for itself.
  bool is_first = !__atomic_exchange_n(&has_begun, true, __ATOMIC_RELAXED);
  struct search search = {0};
  bool has_real = objects_any(find_real, &search);
  if (is_first || !has_real) objects_any(judge_calls, &search);
  struct mi_library found = identify(&search);
  if (is_first && has_real && found.generation > MI_2_0) {
    leave_to_itself(&search.real);
    accept_blocks_of(&search.real);
    store_relaxed(&start_real, (void (*)(void))object_function(&search.real, "mi_process_init"));
  }
  for (size_t i = 0; is_first && has_real && i < COUNT_OF(other_names); i++) {
    uintptr_t ours = object_function(&own_library, other_names[i][1]);
    if (ours) bindings_redirect(&search.real, other_names[i][0], ours);
  }
  store_relaxed(&mi_real_is_loaded, has_real);
  store_relaxed(&library.version, found.version);
  store_relaxed(&library.replaces_malloc, found.replaces_malloc);
  store_release(&library.generation, found.generation);
}

const struct mi_library *mi_library(void) {
  // Acquire pairs with the release above.
  if (unlikely(!load_acquire(&library.generation))) meet_library();
  return &library;
}

__attribute__((constructor)) static void meet_library_at_start(void) {
  if (loader_has_library("libmimalloc")) mi_library();
}

// The library's constructor may have come here before its calls were bound again.
EXPORT void mi_process_init(void) {
  mi_library();
  void (*start)(void) = __atomic_exchange_n(&start_real, NULL, __ATOMIC_RELAXED);
  if (start) start();
}

EXPORT int mi_version(void) { return mi_library()->version; }
// It speaks of a mechanism that only Windows has.
EXPORT bool mi_is_redirected(void) { return false; }
