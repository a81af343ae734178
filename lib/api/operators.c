#include "api/operators.h"

#include "api/cxx_runtime.h"
#include "api/dispatch.h"
#include "api/elf_symbols.h"
#include "api/start.h"
#include "base/text.h"
#include "trace/frames.h"

#include <stdlib.h>

// FORM(name, the form that the standard's default calls, symbol, parameters after the first).
// `tag` is a reference to std::nothrow.
#define NEW_FORMS(FORM)                                                                            \
  FORM(NEW, NEW, _Znwm)                                                                            \
  FORM(NEW_ARRAY, NEW, _Znam)                                                                      \
  FORM(NEW_NOTHROW, NEW, _ZnwmRKSt9nothrow_t, const void *tag)                                     \
  FORM(NEW_ARRAY_NOTHROW, NEW_ARRAY, _ZnamRKSt9nothrow_t, const void *tag)                         \
  FORM(ALIGNED_NEW, ALIGNED_NEW, _ZnwmSt11align_val_t, size_t alignment)                           \
  FORM(ALIGNED_NEW_ARRAY, ALIGNED_NEW, _ZnamSt11align_val_t, size_t alignment)                     \
  FORM(ALIGNED_NEW_NOTHROW, ALIGNED_NEW, _ZnwmSt11align_val_tRKSt9nothrow_t, size_t alignment,     \
       const void *tag)                                                                            \
  FORM(ALIGNED_NEW_ARRAY_NOTHROW, ALIGNED_NEW_ARRAY, _ZnamSt11align_val_tRKSt9nothrow_t,           \
       size_t alignment, const void *tag)

#define DELETE_FORMS(FORM)                                                                         \
  FORM(DELETE, DELETE, _ZdlPv)                                                                     \
  FORM(DELETE_ARRAY, DELETE, _ZdaPv)                                                               \
  FORM(DELETE_SIZED, DELETE, _ZdlPvm, size_t size)                                                 \
  FORM(DELETE_ARRAY_SIZED, DELETE_ARRAY, _ZdaPvm, size_t size)                                     \
  FORM(DELETE_NOTHROW, DELETE, _ZdlPvRKSt9nothrow_t, const void *tag)                              \
  FORM(DELETE_ARRAY_NOTHROW, DELETE_ARRAY, _ZdaPvRKSt9nothrow_t, const void *tag)                  \
  FORM(ALIGNED_DELETE, ALIGNED_DELETE, _ZdlPvSt11align_val_t, size_t alignment)                    \
  FORM(ALIGNED_DELETE_ARRAY, ALIGNED_DELETE, _ZdaPvSt11align_val_t, size_t alignment)              \
  FORM(ALIGNED_DELETE_SIZED, ALIGNED_DELETE, _ZdlPvmSt11align_val_t, size_t size,                  \
       size_t alignment)                                                                           \
  FORM(ALIGNED_DELETE_ARRAY_SIZED, ALIGNED_DELETE_ARRAY, _ZdaPvmSt11align_val_t, size_t size,      \
       size_t alignment)                                                                           \
  FORM(ALIGNED_DELETE_NOTHROW, ALIGNED_DELETE, _ZdlPvSt11align_val_tRKSt9nothrow_t,                \
       size_t alignment, const void *tag)                                                          \
  FORM(ALIGNED_DELETE_ARRAY_NOTHROW, ALIGNED_DELETE_ARRAY, _ZdaPvSt11align_val_tRKSt9nothrow_t,    \
       size_t alignment, const void *tag)

#define NAME_FORM(name, ...) name,
enum form { NEW_FORMS(NAME_FORM) DELETE_FORMS(NAME_FORM) FORM_COUNT };

#define DECLARE_NEW(name, next, symbol, ...) EXPORT void *symbol(size_t size, ##__VA_ARGS__);
#define DECLARE_DELETE(name, next, symbol, ...) EXPORT void symbol(void *pointer, ##__VA_ARGS__);
NEW_FORMS(DECLARE_NEW)
DELETE_FORMS(DECLARE_DELETE)

typedef void any_function(void);

// The loader fills in `bound`; volatile keeps the compiler from assuming that it is ours.
static const struct {
  const char *symbol;
  any_function *volatile bound;
  enum form next;
} forms[] = {
#define DESCRIBE_FORM(name, next, symbol, ...) {#symbol, (any_function *)(symbol), next},
    NEW_FORMS(DESCRIBE_FORM) DELETE_FORMS(DESCRIBE_FORM)};

enum {
  SURVEYED = 1 << FORM_COUNT,
  ANY_NEW = (1 << DELETE) - 1,
  ANY_DELETE = SURVEYED - 1 - ANY_NEW
};
static uint32_t replaced; // a bit for each form, and SURVEYED

// An executable that is not position-independent lends its address to a function that it imports.
static bool is_bound_elsewhere(enum form form) {
  uintptr_t bound = (uintptr_t)forms[form].bound;
  struct loaded_object object;
  return !object_contains(&own_library, bound) && loader_find(bound, &object) &&
         object_definition(&object, forms[form].symbol);
}

static uint32_t replaced_forms(void) {
  uint32_t found = load_relaxed(&replaced);
  if (likely(found)) return found;
  library_ensure_started();
  for (enum form form = 0; form < FORM_COUNT; form++)
    if (is_bound_elsewhere(form)) found |= 1U << form;
  store_relaxed(&replaced, found | SURVEYED);
  return found;
}

bool operator_new_is_replaced(void) { return replaced_forms() & ANY_NEW; }
bool operator_delete_is_replaced(void) { return replaced_forms() & ANY_DELETE; }

// The program's function that the standard's default for this form would end up in, or NULL.
static any_function *replacement_behind(enum form form) {
  while (forms[form].next != form) {
    form = forms[form].next;
    if (replaced_forms() & 1U << form) return forms[form].bound;
  }
  return NULL;
}

ALWAYS_INLINE bool is_surely_ours(enum form form) {
  return form == NEW || form == DELETE || likely(load_relaxed(&replaced) == SURVEYED);
}

// Below, `alignment` is 0 for a form that has none.

static void *call_new(any_function *function, size_t size, size_t alignment) {
  return alignment ? ((void *(*)(size_t, size_t))function)(size, alignment)
                   : ((void *(*)(size_t))function)(size);
}

static void *try_new(size_t size, size_t alignment, enum family family) {
  if (!alignment) return allocate_unaligned(size, family);
  if (!is_power_of_two(alignment)) return NULL;
  struct request request = {
      .size = size, .alignment = max_size(alignment, MIN_ALIGNMENT), .family = family};
  return allocate_in(NULL, &request);
}

bool operator_call_new_handler(uintptr_t caller) {
  struct loaded_object runtime;
  if (!cxx_runtime_find(caller, forms[NEW].symbol, &runtime)) return false;
  any_function *handler =
      ((any_function * (*)(void)) object_definition(&runtime, GET_NEW_HANDLER))();
  if (handler) handler();
  return handler != NULL;
}

void operator_new_failed(size_t size, uintptr_t caller) {
  if (operator_call_new_handler(caller)) return;
  struct loaded_object runtime;
  if (!cxx_runtime_find(caller, forms[NEW].symbol, &runtime)) {
    warn("operator new cannot allocate %zu bytes, and finds no C++ runtime to throw with", size);
    abort();
  }
  // Every runtime has this way of throwing, however little of it was linked in.
  call_new((any_function *)object_definition(&runtime, forms[NEW].symbol), PTRDIFF_MAX, 0);
}

static NOINLINE void *new_slowly(size_t size, size_t alignment, enum form form, enum family family,
                                 uintptr_t caller) {
  any_function *replacement = is_surely_ours(form) ? NULL : replacement_behind(form);
  if (replacement) return call_new(replacement, size, alignment);
  void *block;
  while (unlikely(!(block = try_new(size, alignment, family)))) operator_new_failed(size, caller);
  return block;
}

// C cannot catch. The runtime's own nothrow form calls the throwing one, ours or not, and does.
static any_function *catching_form(enum form form, uintptr_t caller) {
  static any_function *lasting[DELETE];
  any_function *function = load_relaxed(&lasting[form]);
  struct loaded_object runtime;
  if (function || !cxx_runtime_find(caller, forms[form].symbol, &runtime)) return function;
  function = (any_function *)object_definition(&runtime, forms[form].symbol);
  // Only a replacement brings every call this way, and then the search must not be repeated.
  if (operator_new_is_replaced() && cxx_runtime_pin(&runtime))
    store_relaxed(&lasting[form], function);
  return function;
}

static NOINLINE void *new_or_null_slowly(size_t size, size_t alignment, enum form form,
                                         enum family family, uintptr_t caller) {
  static const char nothrow;
  any_function *replacement = is_surely_ours(form) ? NULL : replacement_behind(form);
  void *block = replacement ? NULL : try_new(size, alignment, family);
  if (block) return block;
  any_function *catcher = catching_form(form, caller);
  if (!catcher) return replacement ? call_new(replacement, size, alignment) : NULL;
  return alignment ? ((void *(*)(size_t, size_t, const void *))catcher)(size, alignment, &nothrow)
                   : ((void *(*)(size_t, const void *))catcher)(size, &nothrow);
}

ALWAYS_INLINE void *new_block(size_t size, size_t alignment, enum form form, enum family family,
                              __typeof__(new_slowly) *slowly) {
  void *block = !alignment && is_surely_ours(form) ? allocate_quickly(size, family) : NULL;
  if (likely(block)) return block;
  return slowly(size, alignment, form, family, (uintptr_t)__builtin_return_address(0));
}

void *_Znwm(size_t size) { return new_block(size, 0, NEW, FAMILY_NEW, new_slowly); }

void *_Znam(size_t size) { return new_block(size, 0, NEW_ARRAY, FAMILY_NEW_ARRAY, new_slowly); }

void *_ZnwmSt11align_val_t(size_t size, size_t alignment) {
  return new_block(size, alignment, ALIGNED_NEW, FAMILY_NEW, new_slowly);
}

void *_ZnamSt11align_val_t(size_t size, size_t alignment) {
  return new_block(size, alignment, ALIGNED_NEW_ARRAY, FAMILY_NEW_ARRAY, new_slowly);
}

#define UNUSED __attribute__((unused))

void *_ZnwmRKSt9nothrow_t(size_t size, const void *tag UNUSED) {
  return new_block(size, 0, NEW_NOTHROW, FAMILY_NEW, new_or_null_slowly);
}

void *_ZnamRKSt9nothrow_t(size_t size, const void *tag UNUSED) {
  return new_block(size, 0, NEW_ARRAY_NOTHROW, FAMILY_NEW_ARRAY, new_or_null_slowly);
}

void *_ZnwmSt11align_val_tRKSt9nothrow_t(size_t size, size_t alignment, const void *tag UNUSED) {
  return new_block(size, alignment, ALIGNED_NEW_NOTHROW, FAMILY_NEW, new_or_null_slowly);
}

void *_ZnamSt11align_val_tRKSt9nothrow_t(size_t size, size_t alignment, const void *tag UNUSED) {
  return new_block(size, alignment, ALIGNED_NEW_ARRAY_NOTHROW, FAMILY_NEW_ARRAY,
                   new_or_null_slowly);
}

static const struct claim scalar = {"operator delete", FAMILY_NEW};
static const struct claim array = {"operator delete[]", FAMILY_NEW_ARRAY};

static NOINLINE void delete_slowly(void *pointer, size_t size, size_t alignment, enum form form,
                                   const struct claim *claim) {
  any_function *replacement = replacement_behind(form);
  if (!replacement)
    release_slowly(pointer, claim, size);
  else if (alignment)
    ((void (*)(void *, size_t))replacement)(pointer, alignment);
  else
    ((void (*)(void *))replacement)(pointer);
}

ALWAYS_INLINE void delete_block(void *pointer, size_t alignment, enum form form,
                                const struct claim *claim) {
  if (is_surely_ours(form))
    release(pointer, claim);
  else
    delete_slowly(pointer, SIZE_UNKNOWN, alignment, form, claim);
}

ALWAYS_INLINE void delete_sized(void *pointer, size_t size, size_t alignment, enum form form,
                                const struct claim *claim) {
  if (is_surely_ours(form))
    release_sized(pointer, claim, size);
  else
    delete_slowly(pointer, size, alignment, form, claim);
}

void _ZdlPv(void *pointer) { delete_block(pointer, 0, DELETE, &scalar); }

void _ZdaPv(void *pointer) { delete_block(pointer, 0, DELETE_ARRAY, &array); }

void _ZdlPvm(void *pointer, size_t size) { delete_sized(pointer, size, 0, DELETE_SIZED, &scalar); }

void _ZdaPvm(void *pointer, size_t size) {
  delete_sized(pointer, size, 0, DELETE_ARRAY_SIZED, &array);
}

void _ZdlPvRKSt9nothrow_t(void *pointer, const void *tag UNUSED) {
  delete_block(pointer, 0, DELETE_NOTHROW, &scalar);
}

void _ZdaPvRKSt9nothrow_t(void *pointer, const void *tag UNUSED) {
  delete_block(pointer, 0, DELETE_ARRAY_NOTHROW, &array);
}

void _ZdlPvSt11align_val_t(void *pointer, size_t alignment) {
  delete_block(pointer, alignment, ALIGNED_DELETE, &scalar);
}

void _ZdaPvSt11align_val_t(void *pointer, size_t alignment) {
  delete_block(pointer, alignment, ALIGNED_DELETE_ARRAY, &array);
}

void _ZdlPvmSt11align_val_t(void *pointer, size_t size, size_t alignment) {
  delete_sized(pointer, size, alignment, ALIGNED_DELETE_SIZED, &scalar);
}

void _ZdaPvmSt11align_val_t(void *pointer, size_t size, size_t alignment) {
  delete_sized(pointer, size, alignment, ALIGNED_DELETE_ARRAY_SIZED, &array);
}

void _ZdlPvSt11align_val_tRKSt9nothrow_t(void *pointer, size_t alignment, const void *tag UNUSED) {
  delete_block(pointer, alignment, ALIGNED_DELETE_NOTHROW, &scalar);
}

void _ZdaPvSt11align_val_tRKSt9nothrow_t(void *pointer, size_t alignment, const void *tag UNUSED) {
  delete_block(pointer, alignment, ALIGNED_DELETE_ARRAY_NOTHROW, &array);
}
