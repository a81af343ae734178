// A host that unwinds with the same library that the allocator loads.
#include <assert.h>
#include <libunwind.h>
#include <stdlib.h>
#include <string.h>

int main(void) {
  unw_context_t context;
  unw_cursor_t cursor;
  unw_getcontext(&context);
  assert(unw_init_local(&cursor, &context) == 0);
  char name[64] = "";
  while (unw_step(&cursor) > 0) {
    free(malloc(1));
    unw_get_proc_name(&cursor, name, sizeof name, NULL);
  }
  return strcmp(name, "_start") != 0;
}
