#include "common/stack.h"

#include "common/printable.h"
#include "common/style.h"

#include <inttypes.h>
#include <string.h>

const struct call *next_call(struct stack_walk *walk) {
  const struct stack *stack = walk->stack;
  if (walk->frame >= stack->depth) return NULL;
  size_t count = 0;
  const struct call *calls =
      namer_calls(stack->namer, stack->frames[walk->frame * stack->stride], &count);
  const struct call *call = &calls[walk->call++];
  if (walk->call == count) {
    walk->frame++;
    walk->call = 0;
  }
  return call;
}

// Turns "void ns::list<T>::add(T const&) const" into "ns::list::add".
static void shorten(const char *function, char *name, size_t capacity) {
  static const char anonymous[] = "(anonymous namespace)::";
  size_t length = 0;
  int depth = 0;
  for (const char *next = function; *next && length + 1 < capacity; next++) {
    if (strncmp(next, anonymous, strlen(anonymous)) == 0) {
      next += strlen(anonymous) - 1;
    } else if (depth == 0 && strncmp(next, "::operator", strlen("::operator")) == 0) {
      // The brackets in an operator's name are not in pairs.
      const char *parameters = strchrnul(next + strnlen(next, sizeof "::operator"), '(');
      size_t size = MIN((size_t)(parameters - next), capacity - 1 - length);
      memcpy(name + length, next, size);
      length += size;
      break;
    } else if (*next == '<' || *next == '(') {
      depth++;
    } else if (*next == '>' || *next == ')') {
      depth--;
    } else if (depth == 0 && *next == ' ') {
      if (next > function && next[-1] == ')') break;
      length = 0;
    } else if (depth == 0) {
      name[length++] = *next;
    }
  }
  name[length] = '\0';
}

void call_short_name(const struct call *call, char *name, size_t capacity) {
  char *raw = must_have(calloc(capacity, 1));
  if (call->function) {
    // Rust's "<T as Trait>::f" and the operators outside a class have no shorter form.
    if (call->function[0] != '<' && strncmp(call->function, "operator", strlen("operator")) != 0)
      shorten(call->function, raw, capacity);
    if (!raw[0]) snprintf(raw, capacity, "%s", call->function);
  } else {
    snprintf(raw, capacity, "%s%s0x%" PRIx64, call->module ? basename(call->module->path) : "",
             call->module ? "+" : "", frame_address(call->frame));
  }
  // The cut may have split a character.
  copy_printable(name, capacity, raw, capacity);
  free(raw);
}

static bool is_the_systems(const struct call *call) {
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
static void survey(const struct stack *stack, size_t *own, size_t *named) {
  struct stack_walk walk = {.stack = stack};
  for (const struct call *call; (call = next_call(&walk)) && !is_start_up(call);) {
    if (is_the_systems(call)) continue;
    ++*own;
    *named += call->function != NULL;
  }
}

void print_stack_label(FILE *out, const struct stack *stack, int width) {
  if (stack->depth == 0) fputs("(stack not recorded)", out);
  size_t own = 0;
  size_t names_left = 0;
  survey(stack, &own, &names_left);
  bool first = true;
  bool skipping = false;
  struct stack_walk walk = {.stack = stack};
  for (const struct call *call; width > 0 && (call = next_call(&walk));) {
    if (!first && is_start_up(call)) break;
    if (own > 0 && is_the_systems(call)) continue;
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

static const char *innermost_function(const struct stack *stack) {
  const struct call *call = next_call(&(struct stack_walk){.stack = stack});
  return call && call->function ? call->function : "";
}

int compare_stacks(const struct stack *a, const struct stack *b) {
  return strcasecmp(innermost_function(a), innermost_function(b));
}

static bool mentions(const char *name, const char *text) { return name && strcasestr(name, text); }

bool stack_mentions(const struct stack *stack, const char *text) {
  struct stack_walk walk = {.stack = stack};
  for (const struct call *call; (call = next_call(&walk));)
    if (mentions(call->function, text) || mentions(call->file, text) ||
        (call->module && mentions(basename(call->module->path), text)))
      return true;
  return false;
}
