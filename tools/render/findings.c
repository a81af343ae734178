#include "render/findings.h"

#include "render/describe.h"
#include "render/style.h"

#include <inttypes.h>

enum { BYTES_PER_ROW = 16 };

#define ROW block_row
const struct column block_columns[] = {
    {"address", NULL, VALUE_ADDRESS, AT(address)},
    {"size", NULL, VALUE_BYTES, AT(size)},
    {"state", NULL, VALUE_STRING, AT(state)},
    {"quarantined", NULL, VALUE_FLAG, AT(quarantined)},
    {"guarded", NULL, VALUE_FLAG, AT(guarded)},
    {"site", NULL, VALUE_SITE_ID, AT(site)},
    {"tid", NULL, VALUE_COUNT, AT(tid)},
    {"frames", NULL, VALUE_STACK, AT(stack)},
    {"freed_tid", NULL, VALUE_COUNT, AT(free_tid)},
    {"freed_frames", NULL, VALUE_STACK, AT(free_stack)},
    {.key = NULL},
};
#undef ROW

#define ROW leak_row
const struct column leak_columns[] = {
    {"site", "SITE", VALUE_SITE_ID, AT(site), .width = 12, .drop = 3},
    {"kind", "KIND", VALUE_STRING, AT(kind), .width = 8, .drop = 1},
    {"indirect", NULL, VALUE_FLAG, AT(indirect)},
    {"bytes", "LEAKED", VALUE_BYTES, AT(bytes), .width = 8},
    {"blocks", "BLOCKS", VALUE_COUNT, AT(blocks), .width = 7, .drop = 2},
    {"example", NULL, VALUE_ADDRESS, AT(example)},
    {"frames", "ALLOCATED IN", VALUE_STACK, AT(stack), .width = 36},
    {.key = NULL},
};
#undef ROW

void json_block(struct json *json, const char *key, const struct block_row *block) {
  char digits[2 * ANSWER_BYTES + 1] = "";
  for (size_t i = 0; i < block->bytes.count; i++)
    snprintf(digits + 2 * i, 3, "%02x", block->bytes.values[i]);
  json_open(json, key, '{');
  json_fields(json, block_columns, 0, block);
  json_string(json, "allocator", block->allocator);
  json_string(json, "bytes_address",
              digits[0] ? figure_of("0x%" PRIx64, block->bytes.start).text : NULL);
  json_string(json, "bytes", digits[0] ? digits : NULL);
  json_close(json, '}');
}

void json_inspection(struct json *json, const struct inspection *inspection) {
  static const struct column columns[] = {
#define ROW answer_end
      {"live_blocks", NULL, VALUE_COUNT, AT(live_blocks)},
      {"live_bytes", NULL, VALUE_BYTES, AT(live_bytes)},
      {"missing_blocks", NULL, VALUE_COUNT, AT(missing_blocks)},
      {"broken_pages", NULL, VALUE_COUNT, AT(broken_pages)},
      {"unlisted", NULL, VALUE_COUNT, AT(unlisted)},
#undef ROW
      {.key = NULL}};
  json_open(json, "inspection", '{');
  json_number(json, "paused_microseconds", inspection->totals.paused_ns / 1000);
  json_fields(json, columns, 0, &inspection->totals);
  json_close(json, '}');
}

struct figure name_block(const struct block_row *block) {
  if (block->size == UNKNOWN) return figure_of("a %s block", block->state);
  return figure_of("a %s %" PRIu64 "-byte block", block->state, block->size);
}

static void print_event(FILE *out, const char *verb, uint64_t tid, const struct stack *stack) {
  if (stack->depth == 0 && tid == UNKNOWN) return;
  fprintf(out, HEADING "%s", verb);
  if (tid != UNKNOWN) fprintf(out, " by thread %" PRIu64, tid);
  fputs(" in\n", out);
  struct stack shown = without_start_up(*stack);
  print_stack(out, &shown);
}

void print_block_history(FILE *out, const struct block_row *block) {
  print_event(out, "Freed", block->free_tid, &block->free_stack);
  print_event(out, "Allocated", block->tid, &block->stack);
}

static char as_character(uint8_t value) {
  return (char)(value >= ' ' && value <= '~' ? value : '.');
}

void print_bytes(FILE *out, const struct answer_bytes *bytes, uint64_t marked, uint64_t length) {
  for (size_t row = 0; row < bytes->count; row += BYTES_PER_ROW) {
    size_t count = MIN(bytes->count - row, BYTES_PER_ROW);
    fprintf(out, LABEL "  0x%" PRIx64 PLAIN " ", bytes->start + row);
    bool was_marked = false;
    for (size_t i = 0; i <= BYTES_PER_ROW; i++) {
      bool is_marked = i < count && bytes->start + row + i - marked < length;
      fputs(is_marked == was_marked ? " " : is_marked ? ALERT "[" : "]" PLAIN, out);
      was_marked = is_marked;
      if (i < count)
        fprintf(out, "%02x", bytes->values[row + i]);
      else if (i < BYTES_PER_ROW)
        fputs("  ", out);
    }
    fputc('|', out);
    for (size_t i = 0; i < count; i++) fputc(as_character(bytes->values[row + i]), out);
    fputs("|\n", out);
  }
}

static void print_label(FILE *out, const struct stack *stack, int width) {
  MEMSTREAM(label);
  print_stack_label(label.stream, stack, width);
  print_fitted(out, memstream_text(&label), MAX(width, 1));
  fputc('\n', out);
}

DEFINE_ORDER(by_site, struct leak_row, site)

static int most_bytes_first(const void *a, const void *b) {
  return COMPARE(((const struct leak_row *)b)->bytes, ((const struct leak_row *)a)->bytes);
}

static void print_sites_of_blocks(FILE *out, const struct inspection *inspection, int width) {
  size_t count = 0;
  struct leak_row *sums = must_have(calloc(inspection->blocks.count + 1, sizeof *sums));
  for (size_t i = 0; i < inspection->blocks.count; i++) {
    const struct block_row *block = &inspection->blocks.items[i];
    sums[i] = (struct leak_row){
        .site = block->site, .bytes = block->size, .blocks = 1, .stack = block->stack};
  }
  qsort(sums, inspection->blocks.count, sizeof *sums, by_site);
  for (size_t i = 0; i < inspection->blocks.count; i++) {
    if (count == 0 || sums[count - 1].site != sums[i].site) {
      sums[count++] = sums[i];
      continue;
    }
    sums[count - 1].bytes += sums[i].bytes;
    sums[count - 1].blocks++;
  }
  qsort(sums, count, sizeof *sums, most_bytes_first);
  fputs(HEADING "     LIVE  BLOCKS  ALLOCATED IN\n", out);
  for (size_t i = 0; i < count; i++) {
    int used = fprintf(out, "%9s %7s  ", format_bytes(sums[i].bytes).text,
                       format_count(sums[i].blocks).text);
    print_label(out, &sums[i].stack, width - used);
  }
  free(sums);
}

void print_block_list(FILE *out, const struct inspection *inspection, int width) {
  enum { BYTES_SHOWN = 16 };
  print_sites_of_blocks(out, inspection, width);
  fputs("\n" HEADING "ADDRESS              SIZE  FIRST BYTES       ALLOCATED IN\n", out);
  for (size_t i = 0; i < inspection->blocks.count; i++) {
    const struct block_row *block = &inspection->blocks.items[i];
    char text[BYTES_SHOWN + 1] = "";
    for (size_t j = 0; j < MIN(block->bytes.count, BYTES_SHOWN); j++)
      text[j] = as_character(block->bytes.values[j]);
    int used = fprintf(out, "0x%-13" PRIx64 " %9s  %-*s  ", block->address,
                       format_bytes(block->size).text, BYTES_SHOWN, text);
    print_label(out, &block->stack, width - used);
  }
  if (inspection->totals.unlisted > 0)
    fprintf(out, "%s left out, also of the sums; zoom in.\n",
            format_amount(inspection->totals.unlisted, "more block").text);
}

void print_leak(FILE *out, const struct leak_row *leak) {
  fprintf(out, "%s%s leak of %s in %s" PLAIN, leak->indirect ? CAUTION : ALERT,
          leak->indirect ? "Indirect" : "Direct", format_amount(leak->bytes, "byte").text,
          format_amount(leak->blocks, "block").text);
  fprintf(out, "%s 0x%" PRIx64, leak->blocks > 1 ? ", one at" : " at", leak->example);
  if (leak->site) fprintf(out, "; site %012" PRIx64, leak->site);
  fputc('\n', out);
  struct stack shown = without_start_up(leak->stack);
  print_stack(out, &shown);
}

void print_leak_totals(FILE *out, const struct inspection *inspection) {
  const struct leak_totals *leaked = &inspection->leaked;
  if (inspection->leaks.count == 0) {
    fprintf(out, "No leaks among %s.",
            format_amount(inspection->totals.live_blocks, "live block").text);
    return;
  }
  fprintf(out, "%s in %s leaked",
          format_amount(leaked->direct_bytes + leaked->indirect_bytes, "byte").text,
          format_amount(leaked->direct_blocks + leaked->indirect_blocks, "block").text);
  if (leaked->indirect_blocks > 0)
    fprintf(out, ", of which %s in %s indirectly",
            format_amount(leaked->indirect_bytes, "byte").text,
            format_amount(leaked->indirect_blocks, "block").text);
  fputc('.', out);
}

struct figure format_pause(uint64_t ns) {
  return figure_of("%.1f ms", (double)ns / NS_PER_MS);
}

struct notes with_inspection_notes(struct notes notes, const struct inspection *inspection) {
  const struct answer_end *totals = &inspection->totals;
  if (totals->missing_blocks > 0)
    message_set(ARRAY_APPEND(notes.lines), "the core lacks the contents of %s%s",
                format_amount(totals->missing_blocks, "live block").text,
                totals->lost_by_gdb ? "; gcore skips guarded ones, which 'heapward core FILE' in "
                                      "gdb and the kernel keep"
                                    : "");
  if (totals->broken_pages > 0)
    message_set(ARRAY_APPEND(notes.lines),
                "a wild write has hit the allocator's own tables: the blocks of %s are unknown",
                format_amount(totals->broken_pages, "page").text);
  if (totals->paused_ns > 0)
    message_set(ARRAY_APPEND(notes.lines), "the process was paused for %s",
                format_pause(totals->paused_ns).text);
  return notes;
}
