#include "symbols/dwarf_index.h"

#include "snapshot/array.h"

#include <dwarf.h>

// Bounds the recursion in a damaged file.
enum { DEEPEST_NESTING = 256 };

struct span {
  Dwarf_Addr start, end;
  Dwarf_Die die;
  struct unit *unit;
};

// Sorted by start once complete.
typedef ARRAY_OF(struct span) span_array;

struct unit {
  struct unit *next;
  Dwarf_Die contents; // under -gsplit-dwarf, in another file
  bool indexed;
  span_array functions;
};

struct dwarf_index {
  struct unit *units;
  span_array spans;
};

static void add_spans(span_array *spans, Dwarf_Die *die, struct unit *unit) {
  Dwarf_Addr base = 0;
  struct span span = {.die = *die, .unit = unit};
  for (ptrdiff_t at = 0; (at = dwarf_ranges(die, at, &base, &span.start, &span.end)) > 0;) {
    // The linker moves code that it has discarded to address 0 or 1.
    if (span.start > 1 && span.start < span.end) *ARRAY_APPEND(*spans) = span;
  }
}

DEFINE_ORDER(by_start, struct span, start)

static void sort_spans(span_array *spans) {
  if (spans->count > 0) qsort(spans->items, spans->count, sizeof *spans->items, by_start);
}

static int by_containment(const void *key, const void *item) {
  Dwarf_Addr address = *(const Dwarf_Addr *)key;
  const struct span *span = item;
  return (address >= span->end) - (address < span->start);
}

static struct span *find_span(const span_array *spans, Dwarf_Addr address) {
  if (spans->count == 0) return NULL;
  return bsearch(&address, spans->items, spans->count, sizeof *spans->items, by_containment);
}

// A function may be nested in a namespace, a class or another function.
static void collect_functions(struct unit *unit, Dwarf_Die *parent, unsigned nesting) {
  Dwarf_Die die;
  if (nesting == DEEPEST_NESTING || dwarf_child(parent, &die) != 0) return;
  do {
    int tag = dwarf_tag(&die);
    if (tag == DW_TAG_subprogram) add_spans(&unit->functions, &die, unit);
    if (tag != DW_TAG_inlined_subroutine) collect_functions(unit, &die, nesting + 1);
  } while (dwarf_siblingof(&die, &die) == 0);
}

static bool enter_scope(Dwarf_Die *scope, Dwarf_Addr address) {
  if (dwarf_child(scope, scope) != 0) return false;
  do {
    if (dwarf_haspc(scope, address) > 0) return true;
  } while (dwarf_siblingof(scope, scope) == 0);
  return false;
}

struct dwarf_index *dwarf_index_create(Dwarf *dwarf) {
  struct dwarf_index *index = must_have(calloc(1, sizeof *index));
  Dwarf_Die die;
  Dwarf_Die split;
  uint8_t type = 0;
  for (Dwarf_CU *at = NULL; dwarf_get_units(dwarf, at, &at, NULL, &type, &die, &split) == 0;) {
    if (type != DW_UT_compile && type != DW_UT_skeleton) continue;
    struct unit *unit = must_have(calloc(1, sizeof *unit));
    unit->contents = type == DW_UT_skeleton && split.addr ? split : die;
    unit->next = index->units;
    index->units = unit;
    add_spans(&index->spans, &die, unit);
  }
  sort_spans(&index->spans);
  return index;
}

void dwarf_index_destroy(struct dwarf_index *index) {
  while (index->units) {
    struct unit *unit = index->units;
    index->units = unit->next;
    free(unit->functions.items);
    free(unit);
  }
  free(index->spans.items);
  free(index);
}

bool dwarf_index_find(struct dwarf_index *index, Dwarf_Addr address, struct dwarf_place *place) {
  const struct span *span = find_span(&index->spans, address);
  if (!span) return false;
  struct unit *unit = span->unit;
  if (!unit->indexed) {
    collect_functions(unit, &unit->contents, 0);
    sort_spans(&unit->functions);
    unit->indexed = true;
  }
  place->unit = span->die;
  place->depth = 0;
  const struct span *function = find_span(&unit->functions, address);
  if (!function) return true;

  Dwarf_Die scope = function->die;
  place->functions[place->depth++] = scope;
  while (place->depth < DWARF_MAX_INLINING && enter_scope(&scope, address))
    if (dwarf_tag(&scope) == DW_TAG_inlined_subroutine) place->functions[place->depth++] = scope;
  return true;
}
