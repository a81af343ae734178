// Sites as folded stacks, for flame graphs.
#include "heapdump/formats.h"
#include "symbols/stack.h"

#include <inttypes.h>

// Outermost first.
static void print_folded_calls(FILE *out, struct stack_walk *walk, const struct call *call) {
  const struct call *caller = next_call(walk);
  if (caller) {
    print_folded_calls(out, walk, caller);
    fputc(';', out);
  }
  char name[SHORT_NAME_BYTES];
  call_short_name(call, name, sizeof name);
  for (const char *next = name; *next; next++) fputc(*next == ';' ? ':' : *next, out);
}

void write_folded(const struct job *job) {
  const struct table *sites = &job->table;
  for (size_t i = 0; i < sites->rows.count && sort_value(sites, i) > 0; i++) {
    const struct site_row *site = sites->rows.items[i];
    struct stack_walk walk = {.stack = &site->stack};
    const struct call *innermost = next_call(&walk);
    if (innermost)
      print_folded_calls(job->out, &walk, innermost);
    else
      fputs(site->stack.is_rest ? "[smaller sites]" : "[unknown]", job->out);
    fprintf(job->out, " %" PRIu64 "\n", sort_value(sites, i));
  }
}
