#include "override/cxx/operators.h"

#include "base/text.h"
#include "elf/symbols.h"
#include "engine/dispatch.h"
#include "engine/mismatch/alignment.h"
#include "engine/mismatch/hidden_operators.h"
#include "engine/mismatch/replaced_operators.h"
#include "override/cxx/runtime.h"

#include <stdlib.h>

ALWAYS_INLINE bool is_surely_ours(enum form form) {
  return form == NEW || form == DELETE || likely(load_relaxed(&replaced_forms) == SURVEYED);
}

// Below, `alignment` is 0 for a form that has none.

static void *call_new(any_function *function, size_t size, size_t alignment) {
  return alignment ? ((void *(*)(size_t, size_t))function)(size, alignment)
                   : ((void *(*)(size_t))function)(size);
}

ALWAYS_INLINE void *try_new(size_t size, size_t alignment, enum family family) {
  if (!alignment)
    return debugging()
               ? allocate_unaligned(size, family)
               : allocate_for_call(&(struct request){.size = size, .family = family}, THIS_CALL);
  if (!is_power_of_two(alignment)) return NULL;
  struct request request = {
      .size = size, .alignment = max_size(alignment, MIN_ALIGNMENT), .family = family};
  void *block = allocate_in(NULL, &request);
  if (block && debugging()) alignment_note(block, alignment);
  return block;
}

bool operator_call_new_handler(uintptr_t caller) {
  struct loaded_object runtime;
  if (!cxx_runtime_find(caller, form_symbol(NEW), &runtime)) return false;
  any_function *handler =
      ((any_function * (*)(void)) object_definition(&runtime, GET_NEW_HANDLER))();
  if (handler) handler();
  return handler != NULL;
}

void operator_new_failed(size_t size, uintptr_t caller) {
  if (operator_call_new_handler(caller)) return;
  struct loaded_object runtime;
  if (!cxx_runtime_find(caller, form_symbol(NEW), &runtime)) {
    warn("operator new cannot allocate %zu bytes, and finds no C++ runtime to throw with", size);
    abort();
  }
  // Every runtime has this way of throwing, however little of it was linked in.
  call_new((any_function *)object_definition(&runtime, form_symbol(NEW)), PTRDIFF_MAX, 0);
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
  if (function || !cxx_runtime_find(caller, form_symbol(form), &runtime)) return function;
  function = (any_function *)object_definition(&runtime, form_symbol(form));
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

static const struct claim scalar = {"operator delete", FAMILY_NEW, false};
static const struct claim array = {"operator delete[]", FAMILY_NEW_ARRAY, false};

static NOINLINE void delete_slowly(void *pointer, size_t size, size_t alignment, enum form form,
                                   const struct claim *claim) {
  any_function *replacement = replacement_behind(form);
  if (!replacement) {
    if (debugging()) alignment_check(pointer, claim, size, alignment);
    release_slowly(pointer, claim, size);
  } else if (alignment) {
    ((void (*)(void *, size_t))replacement)(pointer, alignment);
  } else {
    ((void (*)(void *))replacement)(pointer);
  }
}

ALWAYS_INLINE void delete_block(void *pointer, size_t size, size_t alignment, enum form form,
                                const struct claim *claim) {
  if (!is_surely_ours(form) || alignment_matters(alignment))
    delete_slowly(pointer, size, alignment, form, claim);
  else if (__builtin_constant_p(size) && size == SIZE_UNKNOWN)
    release(pointer, claim);
  else
    release_sized(pointer, claim, size);
}

// NOLINTBEGIN(bugprone-macro-parentheses): these take parameter lists.
#define DEFINE_NEW(form, next, symbol, is_array, aligned_to, throws, ...)                          \
  EXPORT void *symbol(size_t size, ##__VA_ARGS__);                                                 \
  void *symbol(size_t size, ##__VA_ARGS__) {                                                       \
    return new_block(size, aligned_to, form, is_array ? FAMILY_NEW_ARRAY : FAMILY_NEW,             \
                     throws ? new_slowly : new_or_null_slowly);                                    \
  }
#define DEFINE_DELETE(form, next, symbol, is_array, aligned_to, bytes, ...)                        \
  EXPORT void symbol(void *pointer, ##__VA_ARGS__);                                                \
  void symbol(void *pointer, ##__VA_ARGS__) {                                                      \
    delete_block(pointer, bytes, aligned_to, form, is_array ? &array : &scalar);                   \
  }
// NOLINTEND(bugprone-macro-parentheses)

NEW_FORMS(DEFINE_NEW)
DELETE_FORMS(DEFINE_DELETE)
