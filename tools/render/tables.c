#include "render/tables.h"

#include "render/call_tree.h"
#include "symbols/resolver.h"

#define ROW process_info
const struct column process_columns[] = {
    {"pid", NULL, VALUE_NUMBER, AT(pid)},
    {"command", NULL, VALUE_TEXT, AT(command)},
    {"mode", NULL, VALUE_STRING, AT(mode_name)},
    {"state", NULL, VALUE_STRING, AT(state_name)},
    {"cause", NULL, VALUE_STRING, AT(cause_name)},
    {"version", NULL, VALUE_TEXT, AT(version)},
    {"started", NULL, VALUE_TIME, AT(started_ns)},
    {"time", NULL, VALUE_TIME, AT(time_ns)},
    {"uptime_seconds", NULL, VALUE_DURATION, AT(uptime_ns)},
    {"peak_uptime_seconds", NULL, VALUE_DURATION, AT(peak_uptime_ns)},
    {"sample_bytes", NULL, VALUE_BYTES, AT(sample_bytes)},
    {.key = NULL},
};
#undef ROW

#define ROW totals
const struct column totals_columns[] = {
    {"live_blocks", NULL, VALUE_COUNT, AT(usage.live_blocks)},
    {"live_bytes", NULL, VALUE_BYTES, AT(usage.live_bytes)},
    {"growth_blocks", NULL, VALUE_COUNT_CHANGE, AT(usage.growth_blocks), .needs = WITH_GROWTH},
    {"growth_bytes", NULL, VALUE_BYTES_CHANGE, AT(usage.growth_bytes), .needs = WITH_GROWTH},
    {"peak_live_bytes", NULL, VALUE_BYTES, AT(peak_live_bytes)},
    {"allocations", NULL, VALUE_COUNT, AT(usage.allocations)},
    {"frees", NULL, VALUE_COUNT, AT(usage.frees)},
    {"committed_bytes", NULL, VALUE_BYTES, AT(committed_bytes)},
    {"active_bytes", NULL, VALUE_BYTES, AT(active_bytes)},
    {"dirty_bytes", NULL, VALUE_BYTES, AT(dirty_bytes)},
    {"reserved_bytes", NULL, VALUE_BYTES, AT(reserved_bytes)},
    {"resident_bytes", NULL, VALUE_BYTES, AT(resident_bytes)},
    {"quarantined_bytes", NULL, VALUE_BYTES, AT(quarantined_bytes)},
    {"metadata_bytes", NULL, VALUE_BYTES, AT(metadata_bytes)},
    {"purged_bytes", NULL, VALUE_BYTES, AT(purged_bytes)},
    {"fragmentation", NULL, VALUE_RATIO, AT(fragmentation)},
    {"unlisted_blocks", NULL, VALUE_COUNT, AT(unlisted_blocks)},
    {"pages", NULL, VALUE_COUNT, AT(pages)},
    {"segments", NULL, VALUE_COUNT, AT(segments)},
    {"threads", NULL, VALUE_COUNT, AT(threads)},
    {"errors", NULL, VALUE_COUNT, AT(errors)},
    {"sites", NULL, VALUE_COUNT, AT(sites)},
    {"guarded_sites", NULL, VALUE_COUNT, AT(guarded_sites)},
    {"guarded_site_share", NULL, VALUE_RATIO, AT(guarded_share)},
    {"guarded_blocks", NULL, VALUE_COUNT, AT(profile.guarded_blocks)},
    {"guard_used_bytes", NULL, VALUE_BYTES, AT(guard_used_bytes)},
    {"guard_budget_bytes", NULL, VALUE_BYTES, AT(guard_budget_bytes)},
    {.key = NULL},
};
#undef ROW

#define ROW process_row
static const struct column process_list_columns[] = {
    {"pid", "PID", VALUE_NUMBER, AT(process.pid), .width = 7},
    {"user", "USER", VALUE_TEXT, AT(user), .width = 8, .drop = 3},
    {"mode", "MODE", VALUE_STRING, AT(process.mode_name), .width = 9, .drop = 1},
    {"state", NULL, VALUE_STRING, AT(process.state_name)},
    {"live_bytes", "LIVE", VALUE_BYTES, AT(totals.usage.live_bytes), .width = 8},
    {"live_blocks", "BLOCKS", VALUE_COUNT, AT(totals.usage.live_blocks), .width = 7, .drop = 4},
    {"resident_bytes", "RESIDENT", VALUE_BYTES, AT(totals.resident_bytes), .drop = 5},
    {"errors", "ERRORS", VALUE_COUNT, AT(totals.errors), .drop = 2},
    {"uptime_seconds", "UP", VALUE_DURATION, AT(process.uptime_ns), .width = 7, .drop = 6},
    {"command", "COMMAND", VALUE_TEXT, AT(process.command), .width = 22},
    {.key = NULL},
};

static const struct column recorded_program_columns[] = {
    {"program", "PROGRAM", VALUE_NUMBER, AT(key)},
    {"pid", "PID", VALUE_NUMBER, AT(process.pid), .width = 7, .drop = 1},
    {"mode", NULL, VALUE_STRING, AT(process.mode_name)},
    {"peak_live_bytes", "PEAK", VALUE_BYTES, AT(totals.peak_live_bytes), .width = 8},
    {"live_bytes", "LAST", VALUE_BYTES, AT(totals.usage.live_bytes), .width = 8, .drop = 5},
    {"errors", "ERRORS", VALUE_COUNT, AT(totals.errors), .drop = 2},
    {"started", NULL, VALUE_TIME, AT(process.started_ns)},
    {"uptime_seconds", "UP", VALUE_DURATION, AT(process.uptime_ns), .width = 7, .drop = 3},
    {"moments", "MOMENTS", VALUE_COUNT, AT(moments), .drop = 6},
    {"state", "STATE", VALUE_STRING, AT(end), .width = 8, .drop = 4},
    {"command", "COMMAND", VALUE_TEXT, AT(process.command), .width = 22},
    {.key = NULL},
};
#undef ROW

#define ROW module
static const struct column module_columns[] = {
    {"path", NULL, VALUE_STRING, AT(path)},
    {"build_id", NULL, VALUE_TEXT, AT(build_id)},
    {"start", NULL, VALUE_ADDRESS, AT(start)},
    {"end", NULL, VALUE_ADDRESS, AT(end)},
    {"load_bias", NULL, VALUE_ADDRESS, AT(load_bias)},
    {"unloaded", NULL, VALUE_FLAG, AT(unloaded)},
    {.key = NULL},
};
#undef ROW

#define ROW class_row
const struct column class_columns[] = {
    {"class", "CLASS", VALUE_CLASS, AT(index), .width = 8},
    {"block_size", NULL, VALUE_BYTES, AT(block_size)},
    {"live_bytes", "LIVE", VALUE_BYTES, AT(usage.live_bytes), .width = 8},
    {"live_blocks", "BLOCKS", VALUE_COUNT, AT(usage.live_blocks), .width = 9, .drop = 1},
    {"growth_bytes", "GROWTH", VALUE_BYTES_CHANGE, AT(usage.growth_bytes), .width = 9, .drop = 3,
     .needs = WITH_GROWTH},
    {"growth_blocks", NULL, VALUE_COUNT_CHANGE, AT(usage.growth_blocks), .needs = WITH_GROWTH},
    {"pages", "PAGES", VALUE_COUNT, AT(pages), .drop = 6},
    {"page_bytes", "HELD", VALUE_BYTES, AT(page_bytes), .width = 8, .drop = 8},
    {"capacity", NULL, VALUE_COUNT, AT(capacity)},
    {"occupancy", "FULL", VALUE_RATIO, AT(occupancy), .drop = 4},
    {"allocation_rate", "ALLOC/S", VALUE_RATE, AT(usage.allocation_rate), .drop = 2,
     .needs = WITH_RATES},
    {"free_rate", "FREE/S", VALUE_RATE, AT(usage.free_rate), .drop = 7, .needs = WITH_RATES},
    {"allocations", "ALLOCS", VALUE_COUNT, AT(usage.allocations), .width = 11, .drop = 9},
    {"frees", NULL, VALUE_COUNT, AT(usage.frees)},
    {NULL, "SHARE", VALUE_BAR, AT(usage.share), .width = 8, .drop = 5},
    {.key = NULL},
};
#undef ROW

#define ROW thread_row
static const struct column thread_columns[] = {
    {"tid", "TID", VALUE_NUMBER, AT(tid), .width = 7, .drop = 1},
    {"name", "NAME", VALUE_TEXT, AT(name), .width = 15},
    {"live_bytes", "LIVE", VALUE_BYTES, AT(usage.live_bytes), .width = 8},
    {"live_blocks", "BLOCKS", VALUE_COUNT, AT(usage.live_blocks), .width = 9, .drop = 4},
    {"allocation_rate", "ALLOC/S", VALUE_RATE, AT(usage.allocation_rate), .drop = 2,
     .needs = WITH_RATES},
    {"allocations", "ALLOCS", VALUE_COUNT, AT(usage.allocations), .width = 11, .drop = 6},
    {"remote_free_rate", "REMOTE/S", VALUE_RATE, AT(remote_free_rate), .drop = 5,
     .needs = WITH_RATES},
    {"remote_frees", "REMOTE FREES", VALUE_COUNT, AT(remote_frees), .drop = 3},
    {"quarantined_bytes", "QUARANTINE", VALUE_BYTES, AT(quarantined_bytes), .drop = 7},
    {"segments", "SEGMENTS", VALUE_COUNT, AT(segments), .drop = 8},
    {.key = NULL},
};
#undef ROW

// For the rows that have a `usage` and a `profile`.
// clang-format off
#define SITE_FIGURE_COLUMNS \
    {"live_bytes", "LIVE", VALUE_BYTES, AT(usage.live_bytes), .width = 8}, \
    {"live_blocks", "BLOCKS", VALUE_COUNT, AT(usage.live_blocks), .width = 7, .drop = 3}, \
    {"growth_bytes", "GROWTH", VALUE_BYTES_CHANGE, AT(usage.growth_bytes), .width = 9, .drop = 1, \
     .needs = WITH_GROWTH}, \
    {"growth_blocks", NULL, VALUE_COUNT_CHANGE, AT(usage.growth_blocks), .needs = WITH_GROWTH}, \
    {"peak_bytes", "AT PEAK", VALUE_BYTES, AT(profile.peak_bytes), .width = 8, .drop = 4}, \
    {"allocation_rate", "ALLOC/S", VALUE_RATE, AT(usage.allocation_rate), .drop = 2, \
     .needs = WITH_RATES}, \
    {"allocations", "ALLOCS", VALUE_COUNT, AT(usage.allocations), .width = 9, .drop = 6}, \
    {"frees", NULL, VALUE_COUNT, AT(usage.frees)}, \
    {"allocated_bytes", "IN ALL", VALUE_BYTES, AT(profile.allocated_bytes), .width = 8, \
     .drop = 8}, \
    {"temporary_blocks", "TEMPORARY", VALUE_COUNT, AT(profile.temporary_blocks), .drop = 5}, \
    {"guarded_blocks", "GUARDED", VALUE_COUNT, AT(profile.guarded_blocks), .drop = 7}
// clang-format on

#define ROW site_row
const struct column site_columns[] = {
    {"id", "SITE", VALUE_SITE_ID, AT(id), .width = 12, .drop = 9},
    SITE_FIGURE_COLUMNS,
    {"pinned_bytes", NULL, VALUE_BYTES, AT(pinned_bytes), .needs = WITH_PINNED},
    {"pinned_pages", NULL, VALUE_COUNT, AT(pinned_pages), .needs = WITH_PINNED},
    {"frames", "ALLOCATED IN", VALUE_STACK, AT(stack), .width = 36},
    {.key = NULL},
};
#undef ROW

#define ROW tree_row
const struct column tree_columns[] = {
    SITE_FIGURE_COLUMNS,
    {"function", "FUNCTION", VALUE_TEXT, AT(label), .width = 36},
    {.key = NULL},
};
#undef ROW

#define ROW error_row
static const struct column error_columns[] = {
    {"number", "NO", VALUE_NUMBER, AT(number), .width = 3},
    {"time", "TIME", VALUE_TIME, AT(time_ns), .width = 19, .drop = 2},
    {"tid", "TID", VALUE_NUMBER, AT(tid), .width = 7, .drop = 3},
    {"kind", "KIND", VALUE_TEXT, AT(kind), .width = 24},
    {"address", "ADDRESS", VALUE_ADDRESS, AT(address), .width = 14, .drop = 4},
    {"block_start", NULL, VALUE_ADDRESS, AT(block_start)},
    {"block_size", NULL, VALUE_BYTES, AT(block_size)},
    {"summary", NULL, VALUE_TEXT, AT(summary)},
    {"frames", "FOUND IN", VALUE_STACK, AT(stacks[REGION_STACK_HERE]), .width = 26},
    {"allocated_frames", NULL, VALUE_STACK, AT(stacks[REGION_STACK_ALLOCATED])},
    {"freed_frames", NULL, VALUE_STACK, AT(stacks[REGION_STACK_FREED])},
    {.key = NULL},
};
#undef ROW

static void begin(struct table *table, const struct column *columns) {
  table->columns = columns;
  table->rows.count = 0;
}

void tabulate_processes(struct table *table, const struct process_list *list) {
  begin(table, process_list_columns);
  for (size_t i = 0; i < list->processes.count; i++)
    *ARRAY_APPEND(table->rows) = &list->processes.items[i];
}

void tabulate_recorded_programs(struct table *table, const struct process_list *list) {
  tabulate_processes(table, list);
  table->columns = recorded_program_columns;
}

void tabulate_modules(struct table *table, const struct summary *summary) {
  begin(table, module_columns);
  for (uint32_t number = 1; number <= resolver_module_count(summary->resolver); number++) {
    const struct module *module = resolver_module(summary->resolver, number);
    if (module) *ARRAY_APPEND(table->rows) = module;
  }
}

void tabulate_totals(struct table *table, const struct summary *summary) {
  begin(table, totals_columns);
  *ARRAY_APPEND(table->rows) = &summary->totals;
}

void tabulate_classes(struct table *table, const struct summary *summary) {
  begin(table, class_columns);
  for (const struct class_row *row = summary->classes; row < summary->classes + REGION_CLASSES;
       row++)
    if (has_been_used(&row->usage) || row->pages > 0) *ARRAY_APPEND(table->rows) = row;
}

void tabulate_threads(struct table *table, const struct summary *summary) {
  begin(table, thread_columns);
  for (size_t i = 0; i < summary->threads.count; i++)
    *ARRAY_APPEND(table->rows) = &summary->threads.items[i];
}

void tabulate_sites(struct table *table, const struct summary *summary) {
  begin(table, site_columns);
  for (size_t i = 0; i < summary->sites.count; i++)
    if (has_been_used(&summary->sites.items[i].usage))
      *ARRAY_APPEND(table->rows) = &summary->sites.items[i];
}

void tabulate_errors(struct table *table, const struct summary *summary) {
  begin(table, error_columns);
  for (size_t i = 0; i < summary->errors.count; i++)
    *ARRAY_APPEND(table->rows) = &summary->errors.items[i];
}
