#include "render/stack_text.h"

#include "render/style.h"

#include <inttypes.h>
#include <string.h>

static bool is_in_system_library(const struct call *call) {
  static const char *const libraries[] = {"libc.so", "libstdc++.so", "libc++.so"};
  for (size_t i = 0; call->module && i < COUNT_OF(libraries); i++)
    if (strncmp(basename(call->module->path), libraries[i], strlen(libraries[i])) == 0) return true;
  return call->file && (strstr(call->file, "/include/c++/") || strstr(call->file, "/usr/include/"));
}

// These lie beneath every stack, and so say nothing.
static bool is_start_up(const struct call *call) {
  static const char *const prefixes[] = {"__libc_start_", "start_thread"};
  for (size_t i = 0; call->function && i < COUNT_OF(prefixes); i++)
    if (strncmp(call->function, prefixes[i], strlen(prefixes[i])) == 0) return true;
  return false;
}

// Counts the calls outside the C and C++ libraries, and those of them that have a name.
static void count_own_calls(const struct stack *stack, size_t *own, size_t *named) {
  struct stack_walk walk = {.stack = stack};
  for (const struct call *call; (call = next_call(&walk)) && !is_start_up(call);) {
    if (is_in_system_library(call)) continue;
    ++*own;
    *named += call->function != NULL;
  }
}

void print_stack_label(FILE *out, const struct stack *stack, int width) {
  if (stack->depth == 0) fputs("(stack not recorded)", out);
  size_t own = 0;
  size_t names_left = 0;
  count_own_calls(stack, &own, &names_left);
  bool first = true;
  bool skipping = false;
  struct stack_walk walk = {.stack = stack};
  for (const struct call *call; width > 0 && (call = next_call(&walk));) {
    if (!first && is_start_up(call)) break;
    if (own > 0 && is_in_system_library(call)) continue;
    // In a stripped program, offsets would push the few names out of sight.
    bool skip = !first && !call->function && names_left > 0;
    if (skip && skipping) continue;
    skipping = skip;
    if (call->function && names_left > 0) names_left--;

    char name[SHORT_NAME_BYTES] = "??";
    if (!skip) call_short_name(call, name, sizeof name);
    if (!first) width -= fprintf(out, FAINT " < " PLAIN) - 2;
    fprintf(out, "%s%s" PLAIN, first ? STRONG : "", name);
    width -= text_width(name);
    if (first && call->file)
      width -= fprintf(out, LABEL " %s:%u" PLAIN, basename(call->file), call->line) - 2;
    first = false;
  }
}

void print_stack(FILE *out, const struct stack *stack) {
  if (stack->depth == 0) fputs("  (stack not recorded)\n", out);
  struct stack_walk walk = {.stack = stack};
  size_t number = 0;
  for (const struct call *call; (call = next_call(&walk)); number++) {
    fprintf(out, FAINT "  #%-2zu " STRONG "%s" LABEL, number,
            call->function ? call->function : "??");
    if (call->file)
      fprintf(out, " %s:%u", call->file, call->line);
    else if (call->module)
      fprintf(out, " (%s+0x%" PRIx64 ")", call->module->path, frame_address(call->frame));
    else
      fprintf(out, " (0x%" PRIx64 ")", frame_address(call->frame));
    fputs(call->inlined ? FAINT " (inlined)\n" : "\n", out);
  }
}
