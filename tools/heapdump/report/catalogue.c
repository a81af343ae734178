#include "heapdump/report/catalogue.h"

#include "snapshot/leaders.h"
#include "snapshot/sites.h"
#include "symbols/stack.h"

#include <inttypes.h>
#include <search.h>
#include <string.h>

struct numbered {
  uint64_t key, number;
};

DEFINE_ORDER(by_key, struct numbered, key)

// A new key gets `next`.
static uint64_t number_of(void **tree, uint64_t key, uint64_t next) {
  struct numbered **found = tfind(&(struct numbered){.key = key}, tree, by_key);
  if (found) return (*found)->number;
  struct numbered *entry = must_have(malloc(sizeof *entry));
  *entry = (struct numbered){key, next};
  must_have(tsearch(entry, tree, by_key));
  return next;
}

static uint64_t call_number(struct catalogue *catalogue, const struct call *call) {
  uint64_t number = number_of(&catalogue->known_calls, (uintptr_t)call, catalogue->calls.count);
  if (number == catalogue->calls.count) *ARRAY_APPEND(catalogue->calls) = call;
  return number;
}

// A new site has no figures yet.
static struct listed_site *list_site(struct catalogue *catalogue, const struct site_row *site) {
  uint64_t number = number_of(&catalogue->known_sites, site->id, catalogue->sites.count);
  if (number < catalogue->sites.count) return &catalogue->sites.items[number];
  struct listed_site *listed = ARRAY_APPEND(catalogue->sites);
  *listed = (struct listed_site){site->id, .profile = profile_of_nothing(&site->profile),
                                 .first_call = catalogue->stacks.count};
  struct stack stack = without_start_up(site->stack);
  struct stack_walk walk = {.stack = &stack};
  for (const struct call *call; (call = next_call(&walk)); listed->depth++) {
    uint64_t call_index = call_number(catalogue, call);
    *ARRAY_APPEND(catalogue->stacks) = call_index;
  }
  return listed;
}

void catalogue_open(struct catalogue *catalogue, const struct summary *last, size_t wanted) {
  *catalogue = (struct catalogue){.known_sites = NULL};
  const struct site_row rest = {.id = REGION_SITE_REST, .profile = last->totals.profile};
  list_site(catalogue, &rest);
  struct leaders leaders = {.rows = {.count = 0}};
  find_leaders(&leaders, last, wanted, wanted);
  for (size_t i = 0; i < leaders.rows.count; i++) {
    const struct site_row *site = &leaders.rows.items[i];
    struct listed_site *listed = list_site(catalogue, site);
    listed->allocations += site->usage.allocations;
    add_profile(&listed->profile, &site->profile);
  }
  free(leaders.rows.items);
}

void catalogue_close(struct catalogue *catalogue) {
  tdestroy(catalogue->known_sites, free);
  tdestroy(catalogue->known_calls, free);
  free(catalogue->sites.items);
  free(catalogue->calls.items);
  free(catalogue->stacks.items);
}

void json_live_sites(struct json *json, struct catalogue *catalogue, const struct summary *summary,
                     size_t wanted) {
  struct leaders leaders = {.rows = {.count = 0}};
  find_leaders(&leaders, summary, wanted, 0);
  json_open(json, "live", '[');
  for (size_t i = 0; i < leaders.rows.count; i++) {
    const struct site_row *site = &leaders.rows.items[i];
    if (site->usage.live_bytes == 0) continue;
    const struct listed_site *listed = list_site(catalogue, site);
    json_number(json, NULL, (uint64_t)(listed - catalogue->sites.items));
    json_number(json, NULL, site->usage.live_bytes);
  }
  json_close(json, ']');
  free(leaders.rows.items);
}

void json_call_numbers(struct json *json, const char *key, struct catalogue *catalogue,
                       const struct stack *stack) {
  json_open(json, key, '[');
  struct stack_walk walk = {.stack = stack};
  for (const struct call *call; (call = next_call(&walk));)
    json_number(json, NULL, call_number(catalogue, call));
  json_close(json, ']');
}

static void json_site(struct json *json, const struct catalogue *catalogue,
                      const struct listed_site *site) {
  json_open(json, NULL, '{');
  json_string(json, "id",
              site->id < REGION_SITE_REST ? figure_of("%012" PRIx64, site->id).text : NULL);
  json_count(json, "peak", site->profile.peak_bytes);
  json_count(json, "allocations", site->allocations);
  json_count(json, "allocated", site->profile.allocated_bytes);
  json_count(json, "temporary", site->profile.temporary_blocks);
  json_count(json, "guarded", site->profile.guarded_blocks);
  json_count(json, "leaked", site->profile.leaked_bytes);
  json_open(json, "calls", '[');
  for (size_t i = 0; i < site->depth; i++)
    json_number(json, NULL, catalogue->stacks.items[site->first_call + i]);
  json_close(json, ']');
  json_close(json, '}');
}

static void json_call(struct json *json, const struct call *call) {
  char name[SHORT_NAME_BYTES];
  call_short_name(call, name, sizeof name);
  json_open(json, NULL, '{');
  json_string(json, "name", name);
  if (call->file) {
    json_string(json, "file", call->file);
    json_number(json, "line", call->line);
  } else if (call->function && call->module) {
    json_string(json, "file", basename(call->module->path));
  }
  if (is_in_system_library(call)) json_flag(json, "system", true);
  json_close(json, '}');
}

void json_catalogue(struct json *json, const struct catalogue *catalogue) {
  json_open(json, "sites", '[');
  for (size_t i = 0; i < catalogue->sites.count; i++)
    json_site(json, catalogue, &catalogue->sites.items[i]);
  json_close(json, ']');
  json_open(json, "calls", '[');
  for (size_t i = 0; i < catalogue->calls.count; i++) json_call(json, catalogue->calls.items[i]);
  json_close(json, ']');
}
