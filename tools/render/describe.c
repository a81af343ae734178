#include "render/describe.h"

#include "render/style.h"
#include "render/units.h"

#include <inttypes.h>
#include <string.h>

static void print_state(FILE *out, const struct process_info *process) {
  if (process->state == SOURCE_CORE && process->signal)
    fprintf(out, ALERT "core: %s", strsignal(process->signal));
  else if (process->state == SOURCE_RECORDING && process->cause != REGION_CAUSE_PEAK)
    fputs(process->cause == REGION_CAUSE_EXIT ? CAUTION "at the end" : CAUTION "recorded", out);
  else if (process->state != SOURCE_FILE && process->state != SOURCE_RECORDING)
    fprintf(out, "%s%s", process->state == SOURCE_RUNNING ? GOOD : ALERT, process->state_name);
  else if (process->cause == REGION_CAUSE_ERROR)
    fputs(ALERT "saved on an error", out);
  else if (process->cause == REGION_CAUSE_PEAK)
    fputs(CAUTION "at the peak", out);
  else
    fputs(process->cause == REGION_CAUSE_EXIT ? CAUTION "saved at exit" : CAUTION "saved", out);
}

static void print_title(FILE *out, const struct process_info *process, int width) {
  enum { LEAST_COMMAND = 12 };
  MEMSTREAM(status);
  fprintf(status.stream, LABEL " pid " PLAIN "%" PRIu64 LABEL "  mode " PLAIN "%s  ", process->pid,
          process->mode_name);
  print_state(status.stream, process);
  if (width >= 72)
    fprintf(status.stream, LABEL "  up " PLAIN "%s", format_duration(process->uptime_ns).text);
  const char *text = memstream_text(&status);
  int room = width - text_width(text) - 1;
  fputs(STRONG, out);
  if (room >= LEAST_COMMAND) {
    print_fitted(out, process->command, room);
    fputc(' ', out);
  }
  fprintf(out, "%s\n", text);
}

static void print_totals(FILE *out, const struct totals *totals, int width, bool rates) {
  enum { LEAST_CELL = 20, WIDEST_CELL = 26, MOST_PER_LINE = 4, GAP = 2 };
  const struct usage *usage = &totals->usage;
  const struct {
    const char *label;
    struct figure figure;
    const char *style;
  } cells[] = {
      {"Live", format_bytes(usage->live_bytes), STRONG},
      {"Committed", format_bytes(totals->committed_bytes), PLAIN},
      {rates ? "Allocs/s" : "Allocs",
       rates ? format_rate(usage->allocation_rate) : format_count(usage->allocations), PLAIN},
      {"Quarantined", format_bytes(totals->quarantined_bytes), PLAIN},
      {"Blocks", format_count(usage->live_blocks), PLAIN},
      {"Resident",
       totals->resident_bytes == 0 ? figure_of("?") : format_bytes(totals->resident_bytes), PLAIN},
      {rates ? "Frees/s" : "Frees",
       rates ? format_rate(usage->free_rate) : format_count(usage->frees), PLAIN},
      {"Fragmentation", format_percent(totals->fragmentation), PLAIN},
      {"Peak", format_bytes(totals->peak_live_bytes), PLAIN},
      {"Metadata", format_bytes(totals->metadata_bytes), PLAIN},
      {"Threads", format_count(totals->threads), PLAIN},
      {totals->errors > 0 ? "Distinct errors" : "Errors", format_count(totals->errors),
       totals->errors > 0 ? ALERT : PLAIN},
  };
  int per_line = MIN(MAX(width / LEAST_CELL, 1), MOST_PER_LINE);
  int cell_width = MIN(width / per_line, WIDEST_CELL);
  for (int i = 0; i < (int)COUNT_OF(cells); i++) {
    bool last = (i + 1) % per_line == 0;
    int room = cell_width - (last ? 1 : 1 + GAP) - (int)strlen(cells[i].label);
    fprintf(out, LABEL "%s %s%*s%s", cells[i].label, cells[i].style, MAX(room, 0),
            cells[i].figure.text, last ? "\n" : "  ");
  }
}

static void print_guards(FILE *out, const struct totals *totals) {
  uint64_t blocks = or_zero(totals->profile.guarded_blocks);
  if (blocks == 0 && or_zero(totals->guard_used_bytes) == 0) return;
  fputs(LABEL "Guarded " PLAIN, out);
  if (blocks > 0) fprintf(out, "%s" LABEL " so far", format_amount(blocks, "block").text);
  if (blocks > 0 && totals->sites != UNKNOWN)
    fprintf(out, ", at " PLAIN "%s" LABEL " of %s", format_percent(totals->guarded_share).text,
            format_amount(totals->sites, "site").text);
  if (or_zero(totals->guard_budget_bytes) > 0)
    fprintf(out, LABEL "%s" PLAIN "%s" LABEL " of %s in use", blocks > 0 ? "; " : "",
            format_bytes(totals->guard_used_bytes).text,
            format_bytes(totals->guard_budget_bytes).text);
  fputc('\n', out);
}

void print_header(FILE *out, const struct summary *summary, int width, bool rates) {
  print_title(out, &summary->process, width);
  print_totals(out, &summary->totals, width, rates);
  print_guards(out, &summary->totals);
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
  if (stack->depth == 0) fputs(name_of_empty_stack(stack), out);
  if (stack->depth > 0 && stack->is_rest) fputs(FAINT "(sum) " PLAIN, out);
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
  if (stack->depth == 0) fprintf(out, "  %s\n", name_of_empty_stack(stack));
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
  if (stack->depth > 0 && stack->is_rest) fputs("  (smaller sites whose stacks start so)\n", out);
}

static void print_profile(FILE *out, const struct profile *profile) {
  if (profile->peak_bytes == UNKNOWN) return;
  fprintf(out, HEADING "%s at the peak" PLAIN "; %s allocated in all; %s; %s guarded\n",
          format_bytes(profile->peak_bytes).text, format_bytes(profile->allocated_bytes).text,
          format_amount(profile->temporary_blocks, "temporary block").text,
          format_count(profile->guarded_blocks).text);
}

void print_site(FILE *out, const struct site_row *site) {
  const struct usage *usage = &site->usage;
  if (site->pinned_bytes > 0)
    fprintf(out, CAUTION "Pins %s in %s" PLAIN " with ", format_bytes(site->pinned_bytes).text,
            format_amount(site->pinned_pages, "page").text);
  if (usage->growth_bytes != 0 && usage->live_blocks == UNKNOWN)
    fprintf(out, "%s%s" PLAIN ": now ", usage->growth_bytes > 0 ? CAUTION : GOOD,
            format_bytes_change(usage->growth_bytes).text);
  else if (usage->growth_bytes != 0 || usage->growth_blocks != 0)
    fprintf(out, "%s%s, %s block%s" PLAIN ": now ", usage->growth_bytes > 0 ? CAUTION : GOOD,
            format_bytes_change(usage->growth_bytes).text,
            format_count_change(usage->growth_blocks).text,
            usage->growth_blocks == 1 || usage->growth_blocks == -1 ? "" : "s");
  fprintf(out, HEADING "%s%s", site->is_estimate ? "about " : "",
          format_bytes(usage->live_bytes).text);
  if (usage->live_blocks != UNKNOWN)
    fprintf(out, " in %s", format_amount(usage->live_blocks, "block").text);
  fprintf(out, PLAIN ", %s of the heap", format_percent(usage->share).text);
  if (usage->allocations != UNKNOWN)
    fprintf(out, "; %s", format_amount(usage->allocations, "allocation").text);
  if (site->stack.depth > 0 && !site->stack.is_rest) fprintf(out, "; site %012" PRIx64, site->id);
  fputc('\n', out);
  print_profile(out, &site->profile);
  print_stack(out, &site->stack);
}

void print_error(FILE *out, const struct error_row *error) {
  static const char *const titles[REGION_STACKS] = {[REGION_STACK_HERE] = "Found in",
                                                    [REGION_STACK_ALLOCATED] = "Allocated in",
                                                    [REGION_STACK_FREED] = "Freed in"};
  fprintf(out, ALERT "Error %" PRIu64 ": %s" PLAIN " in thread %" PRIu64 " at %s\n", error->number,
          error->kind, error->tid, format_local_time(error->time_ns).text);
  if (error->summary[0]) fprintf(out, "%s\n", error->summary);
  fprintf(out, "Address 0x%" PRIx64, error->address);
  if (error->block_start != 0)
    fprintf(out, ", at offset %" PRId64 " of a block of %s",
            (int64_t)(error->address - error->block_start),
            format_amount(error->block_size, "byte").text);
  fputc('\n', out);
  for (size_t i = 0; i < REGION_STACKS; i++) {
    if (error->stacks[i].depth == 0) continue;
    fprintf(out, HEADING "%s\n", titles[i]);
    print_stack(out, &error->stacks[i]);
  }
}
