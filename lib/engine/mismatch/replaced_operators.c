#include "engine/mismatch/replaced_operators.h"

#include "base/side_stack.h"
#include "elf/next.h"
#include "engine/start.h"

enum { ANY_NEW = (1 << DELETE) - 1, ANY_DELETE = SURVEYED - 1 - ANY_NEW };

static const struct {
  const char *symbol;
  enum form next;
} forms[] = {
#define DESCRIBE_FORM(name, next, symbol, ...) {#symbol, next},
    NEW_FORMS(DESCRIBE_FORM) DELETE_FORMS(DESCRIBE_FORM)};

uint32_t replaced_forms;
static any_function *replacements[FORM_COUNT];

const char *form_symbol(enum form form) { return forms[form].symbol; }

static COLD uint32_t find_replacements(void) {
  NEEDS_STACK_FOR(uint32_t, find_replacements);
  uint32_t found = 0;
  library_ensure_started();
  for (enum form form = 0; form < FORM_COUNT; form++) {
    any_function *function = (any_function *)find_previous(forms[form].symbol);
    store_relaxed(&replacements[form], function);
    if (function) found |= 1U << form;
  }
  store_release(&replaced_forms, found | SURVEYED);
  return found;
}

static uint32_t survey(void) {
  // Acquire pairs with the release above.
  uint32_t found = load_acquire(&replaced_forms);
  return likely(found) ? found : find_replacements();
}

bool operator_new_is_replaced(void) { return survey() & ANY_NEW; }
bool operator_delete_is_replaced(void) { return survey() & ANY_DELETE; }

any_function *replacement_behind(enum form form) {
  while (forms[form].next != form) {
    form = forms[form].next;
    if (survey() & 1U << form) return load_relaxed(&replacements[form]);
  }
  return NULL;
}
