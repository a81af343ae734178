#include "api/private_operators.h"

#include "api/cxx_runtime.h"
#include "api/elf_symbols.h"
#include "base/private_pool.h"
#include "trace/frames.h"
#include "trace/modules.h"

#include <string.h>

enum { EXAMINED = 8, REMEMBERED_MODULES = 8192 };

static bool starts_with(const char *text, const char *start) {
  return strncmp(text, start, strlen(start)) == 0;
}

// Placement forms have other parameters. The compiler's clones add a suffix after a dot.
static bool has_usual_parameters(const char *rest) {
  if (starts_with(rest, "St11align_val_t")) rest += strlen("St11align_val_t");
  if (starts_with(rest, "RKSt9nothrow_t")) rest += strlen("RKSt9nothrow_t");
  return *rest == '\0' || *rest == '.';
}

static unsigned disguise_by(const char *name) {
  if (name[0] != '_' || name[1] != 'Z') return 0;
  unsigned array = name[2] && name[3] == 'a' ? DISGUISE_ARRAY : 0;
  if (starts_with(name, "_Znwm") || starts_with(name, "_Znam"))
    return has_usual_parameters(name + strlen("_Znwm")) ? DISGUISE_NEW | array : 0;
  if (!starts_with(name, "_ZdlPv") && !starts_with(name, "_ZdaPv")) return 0;
  name += strlen("_ZdlPv");
  return has_usual_parameters(name + (*name == 'm')) ? DISGUISE_DELETE | array : 0;
}

static bool is_operator(const char *name) { return disguise_by(name) != 0; }
static bool is_free(const char *name) { return strcmp(name, "free") == 0; }
static bool is_malloc(const char *name) { return strcmp(name, "malloc") == 0; }

static bool is_sign_of_cxx(const Elf64_Sym *symbol, const char *name) {
  if (ELF64_ST_TYPE(symbol->st_info) != STT_FILE)
    // _ZGV is a vector variant of a C function, and rustc marks its names with a hash.
    return starts_with(name, "__gxx_personality") ||
           (starts_with(name, "_Z") && !starts_with(name, "_ZGV") && !strstr(name, "17h"));
  const char *suffix = strrchr(name, '.');
  return suffix && (!strcmp(suffix, ".cc") || !strcmp(suffix, ".cpp") || !strcmp(suffix, ".cxx"));
}

struct evidence {
  unsigned defined; // enum disguise
  bool cxx;
};

static void gather(struct evidence *evidence, struct symbols symbols) {
  for (size_t i = 0; i < symbols.count; i++) {
    const Elf64_Sym *symbol = &symbols.items[i];
    const char *name = symbol_name(&symbols, symbol);
    if (symbol_is_defined(symbol)) evidence->defined |= disguise_by(name);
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
  unsigned possible = (object_refers_to(object, is_malloc) ? DISGUISE_NEW : 0U) |
                      (object_refers_to(object, is_free) ? DISGUISE_DELETE : 0U);
  if (possible && (evidence.cxx || mentions_bad_alloc(object))) evidence.defined |= possible;
  return evidence.defined & ~(unsigned)DISGUISE_ARRAY;
}

static uint8_t verdicts[REMEMBERED_MODULES]; // enum disguise and EXAMINED, by module number
static unsigned seen_anywhere;               // stays, because blocks outlive their modules

static unsigned disguises_of(uint32_t number) {
  if (number == 0 || number >= REMEMBERED_MODULES) return 0;
  unsigned verdict = load_relaxed(&verdicts[number]);
  if (verdict) return verdict;
  struct module module = module_by_number(number);
  struct loaded_object object;
  // Nothing more can be learnt of one that is gone.
  if (module.unloaded || !loader_find(module.start, &object)) return DISGUISE_NEW;
  verdict = examine(&object, module.path) | EXAMINED;
  store_relaxed(&verdicts[number], (uint8_t)verdict);
  __atomic_or_fetch(&seen_anywhere, verdict, __ATOMIC_RELAXED);
  return verdict;
}

static bool has_disguise(const struct loaded_object *object, void *disguise) {
  return disguises_of(module_at(object->start)) & *(const enum disguise *)disguise;
}

#if defined(__x86_64__)
// The address that the four bytes before `end` give, relative to it.
static uintptr_t relative_target(const uint8_t *end) {
  int32_t distance;
  __builtin_memcpy(&distance, end - sizeof distance, sizeof distance);
  return (uintptr_t)(end + distance);
}

static bool can_read(const struct loaded_object *object, uintptr_t start, size_t size) {
  return object_can_read(object, start) && object_can_read(object, start + size - 1);
}

// Whether the call before `return_address` goes straight to us, through the PLT or the GOT.
static bool calls_us_directly(uintptr_t return_address) {
  enum { CALL = 0xe8, INDIRECT = 0xff, CALL_SLOT = 0x15, JUMP_SLOT = 0x25, BND = 0xf2 };
  enum { LONGEST_CALL = 6, LONGEST_STUB = 11 };
  static const uint8_t endbr64[] = {0xf3, 0x0f, 0x1e, 0xfa};
  struct loaded_object object;
  if (!loader_find(return_address, &object) ||
      !can_read(&object, return_address - LONGEST_CALL, LONGEST_CALL))
    return false;
  const uint8_t *end = (const uint8_t *)return_address;
  if (end[-5] == CALL) {
    const uint8_t *stub = (const uint8_t *)relative_target(end);
    if (!can_read(&object, (uintptr_t)stub, LONGEST_STUB)) return false;
    if (memcmp(stub, endbr64, sizeof endbr64) == 0) stub += sizeof endbr64;
    if (*stub == BND) stub++;
    if (stub[0] != INDIRECT || stub[1] != JUMP_SLOT) return false;
    end = stub + LONGEST_CALL;
  } else if (end[-6] != INDIRECT || end[-5] != CALL_SLOT) {
    return false;
  }
  uintptr_t slot = relative_target(end);
  return can_read(&object, slot, sizeof slot) && object_contains(&own_library, load_word(slot));
}
#else
static bool calls_us_directly(uintptr_t return_address) {
  (void)return_address;
  return false;
}
#endif

static bool decide(stack_id id, enum disguise disguise) {
  struct stack stack = id ? stack_by_id(id) : (struct stack){0};
  if (stack.depth > 0) {
    uint32_t number = (uint32_t)(stack.frames[0] >> MODULE_SHIFT);
    if (disguises_of(number) & disguise) return true;
    if (calls_us_directly(module_by_number(number).load_bias + code_address(stack.frames[0])))
      return false;
  }
  // Tail calls leave no frame, so the operator may be in any module.
  return load_relaxed(&seen_anywhere) & disguise || objects_any(has_disguise, &disguise);
}

bool may_be_disguised(stack_id stack, enum disguise disguise) {
  size_t resumed = private_calls_begin();
  bool possible = decide(stack, disguise);
  private_calls_end(resumed);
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
