#include "engine/mismatch/hidden_operators.h"

#include "base/context.h"
#include "base/text.h"
#include "elf/linking.h"
#include "elf/symbols.h"
#include "engine/mismatch/callers.h"
#include "trace/modules.h"

#include <string.h>

enum { EXAMINED = 8, REMEMBERED_MODULES = 8192 };

// Placement forms have other parameters. The compiler's clones add a suffix after a dot.
static bool has_usual_parameters(const char *rest) {
  if (name_after(rest, "St11align_val_t")) rest += strlen("St11align_val_t");
  if (name_after(rest, "RKSt9nothrow_t")) rest += strlen("RKSt9nothrow_t");
  return *rest == '\0' || *rest == '.';
}

static unsigned operator_named(const char *name) {
  if (name[0] != '_' || name[1] != 'Z') return 0;
  unsigned array = name[2] && name[3] == 'a' ? HIDDEN_ARRAY : 0;
  if (name_after(name, "_Znwm") || name_after(name, "_Znam"))
    return has_usual_parameters(name + strlen("_Znwm")) ? HIDDEN_NEW | array : 0;
  if (!name_after(name, "_ZdlPv") && !name_after(name, "_ZdaPv")) return 0;
  name += strlen("_ZdlPv");
  return has_usual_parameters(name + (*name == 'm')) ? HIDDEN_DELETE | array : 0;
}

static bool is_operator(const char *name) { return operator_named(name) != 0; }
static bool is_free(const char *name) { return strcmp(name, "free") == 0; }
static bool is_malloc(const char *name) { return strcmp(name, "malloc") == 0; }

static bool is_sign_of_cxx(const Elf64_Sym *symbol, const char *name) {
  if (ELF64_ST_TYPE(symbol->st_info) != STT_FILE)
    // _ZGV is a vector variant of a C function, and rustc marks its names with a hash.
    return name_after(name, "__gxx_personality") ||
           (name_after(name, "_Z") && !name_after(name, "_ZGV") && !strstr(name, "17h"));
  const char *suffix = strrchr(name, '.');
  return suffix && (!strcmp(suffix, ".cc") || !strcmp(suffix, ".cpp") || !strcmp(suffix, ".cxx"));
}

struct evidence {
  unsigned defined; // enum hidden_operator
  bool cxx;
};

static void gather(struct evidence *evidence, struct symbols symbols) {
  for (size_t i = 0; i < symbols.count; i++) {
    const Elf64_Sym *symbol = &symbols.items[i];
    const char *name = symbol_name(&symbols, symbol);
    if (symbol_is_defined(symbol)) evidence->defined |= operator_named(name);
    evidence->cxx = evidence->cxx || is_sign_of_cxx(symbol, name);
  }
  symbols_close(&symbols);
}

// The type's name outlives `strip` wherever a runtime was linked in.
static bool mentions_bad_alloc(const struct loaded_object *object) {
  static const char name[] = "St9bad_alloc";
  for (uint32_t i = 0; i < object->segment_count; i++) {
    const Elf64_Phdr *segment = &object->segments[i];
    if (segment->p_type == PT_LOAD && (segment->p_flags & (PF_R | PF_W)) == PF_R &&
        memmem((const void *)(object->map->l_addr + segment->p_vaddr), segment->p_filesz, name,
               sizeof name))
      return true;
  }
  return false;
}

static unsigned examine(const struct loaded_object *object, const char *path) {
  bool calls_ours = object_refers_to(object, is_operator);
  // Another allocator, which ours displaces, or a runtime that lets its operators be replaced.
  if (!object_is_program(object) && (object_definition(object, "malloc") ||
                                     (calls_ours && object_definition(object, GET_NEW_HANDLER))))
    return 0;
  struct evidence evidence = {0};
  gather(&evidence, symbols_in_memory(object));
  gather(&evidence, symbols_in_file(path));
  if (calls_ours) return evidence.defined;
  // C++ that asks nobody for new or delete may have had its own stripped or inlined away.
  unsigned possible = (object_refers_to(object, is_malloc) ? HIDDEN_NEW : 0U) |
                      (object_refers_to(object, is_free) ? HIDDEN_DELETE : 0U);
  if (possible && (evidence.cxx || mentions_bad_alloc(object))) evidence.defined |= possible;
  return evidence.defined & ~(unsigned)HIDDEN_ARRAY;
}

static uint8_t verdicts[REMEMBERED_MODULES]; // enum hidden_operator and EXAMINED, by module number
static unsigned seen_anywhere;               // stays, because blocks outlive their modules

static unsigned hidden_in(uint32_t number) {
  if (number == 0 || number >= REMEMBERED_MODULES) return 0;
  unsigned verdict = load_relaxed(&verdicts[number]);
  if (verdict) return verdict;
  struct module module = module_by_number(number);
  struct loaded_object object;
  // Nothing more can be learnt of one that is gone.
  if (module.unloaded || !loader_find(module.start, &object)) return HIDDEN_NEW;
  verdict = examine(&object, module.path) | EXAMINED;
  store_relaxed(&verdicts[number], (uint8_t)verdict);
  __atomic_or_fetch(&seen_anywhere, verdict, __ATOMIC_RELAXED);
  return verdict;
}

static bool has_hidden(const struct loaded_object *object, void *hidden_operator) {
  return hidden_in(module_at(object->start)) & *(const enum hidden_operator *)hidden_operator;
}

static bool decide(stack_id id, enum hidden_operator hidden_operator) {
  struct stack stack = id ? stack_by_id(id) : (struct stack){0};
  if (stack.depth > 0) {
    uint32_t number = (uint32_t)(stack.frames[0] >> MODULE_SHIFT);
    if (hidden_in(number) & hidden_operator) return true;
    if (frame_calls_us_directly(stack.frames[0])) return false;
  }
  // Tail calls leave no frame, so the operator may be in any module.
  return load_relaxed(&seen_anywhere) & hidden_operator ||
         objects_any(has_hidden, &hidden_operator);
}

bool may_come_through(stack_id stack, enum hidden_operator hidden_operator) {
  uint32_t outer = context_enter(IN_PRIVATE_CALL);
  bool possible = decide(stack, hidden_operator);
  context_leave(outer);
  return possible;
}

static bool is_bound_to_us(const struct loaded_object *object, const char *name,
                           const uintptr_t *slot, void *unused) {
  (void)unused;
  uintptr_t target = load_relaxed(slot);
  struct loaded_object runtime;
  // A call that is not bound yet leads into the object itself.
  return !is_operator(name) || object_contains(object, target) ||
         object_contains(&own_library, target) || !loader_find(target, &runtime) ||
         !object_function(&runtime, GET_NEW_HANDLER);
}

static bool bypasses_us(const struct loaded_object *object, void *unused) {
  return !object_visit_bindings(object, is_bound_to_us, unused);
}

bool operators_are_bypassed(void) {
  static bool seen; // stays, because blocks outlive their modules
  if (!load_relaxed(&seen) && objects_any(bypasses_us, NULL)) store_relaxed(&seen, true);
  return load_relaxed(&seen);
}
