#include "symbols/stack.h"

#include <inttypes.h>
#include <string.h>

static const struct call *calls_of(const struct stack *stack, size_t frame, size_t *count) {
  return resolver_calls(stack->resolver, stack->frames[frame * stack->stride], count);
}

const struct call *next_call(struct stack_walk *walk) {
  const struct stack *stack = walk->stack;
  if (walk->frame >= stack->depth) return NULL;
  size_t count = 0;
  const struct call *calls = calls_of(stack, walk->frame, &count);
  const struct call *call = &calls[walk->call++];
  if (walk->call == count) {
    walk->frame++;
    walk->call = 0;
  }
  return call;
}

const struct call *previous_call(struct stack_walk *walk) {
  if (walk->call == 0 && walk->frame == 0) return NULL;
  size_t count = 0;
  walk->frame -= walk->call == 0;
  const struct call *calls = calls_of(walk->stack, walk->frame, &count);
  walk->call = (walk->call == 0 ? count : walk->call) - 1;
  return &calls[walk->call];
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

bool is_in_system_library(const struct call *call) {
  static const char *const libraries[] = {"libc.so", "libstdc++.so", "libc++.so"};
  for (size_t i = 0; call->module && i < COUNT_OF(libraries); i++)
    if (strncmp(basename(call->module->path), libraries[i], strlen(libraries[i])) == 0) return true;
  return call->file && (strstr(call->file, "/include/c++/") || strstr(call->file, "/usr/include/"));
}

bool is_start_up(const struct call *call) {
  static const char *const prefixes[] = {"__libc_start_", "start_thread"};
  for (size_t i = 0; call->function && i < COUNT_OF(prefixes); i++)
    if (strncmp(call->function, prefixes[i], strlen(prefixes[i])) == 0) return true;
  return false;
}

static const struct call *outer_call(const struct stack *stack, size_t frame) {
  size_t count = 0;
  const struct call *calls = calls_of(stack, frame, &count);
  return &calls[count - 1];
}

struct stack without_start_up(struct stack stack) {
  enum { START_UP_FRAMES = 3 };
  const size_t least = MAX(excess(stack.depth, START_UP_FRAMES), 1);
  for (size_t frame = stack.depth; frame-- > least;) {
    const struct call *call = outer_call(&stack, frame);
    bool is_nameless_libc = !call->function && is_in_system_library(call);
    if (is_start_up(call) || (is_nameless_libc && frame + 1 == stack.depth)) stack.depth = frame;
  }
  return stack;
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
