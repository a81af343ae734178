// The sites and calls of one program in the page, each written once and named by its number.
#pragma once

#include "render/json.h"
#include "symbols/resolver.h"

struct listed_site {
  uint64_t id, allocations;
  struct profile profile;
  size_t first_call, depth; // in `stacks`
};

struct catalogue {
  ARRAY_OF(struct listed_site) sites; // the first stands for all that are too small to list
  ARRAY_OF(const struct call *) calls;
  ARRAY_OF(uint64_t) stacks;       // numbers of calls
  void *known_sites, *known_calls; // tsearch trees
};

// Starts with the leading sites of the program's last moment, and their figures for the whole run.
// The summary's resolver must outlive the catalogue.
void catalogue_open(struct catalogue *catalogue, const struct summary *last, size_t wanted);
void catalogue_close(struct catalogue *catalogue);

// The member "live": pairs of a site's number and its live bytes.
void json_live_sites(struct json *json, struct catalogue *catalogue, const struct summary *summary,
                     size_t wanted);
// A list of the numbers of calls, innermost first.
void json_call_numbers(struct json *json, const char *key, struct catalogue *catalogue,
                       const struct stack *stack);
// The members "sites" and "calls". They come last, since the others add to them.
void json_catalogue(struct json *json, const struct catalogue *catalogue);
