// What each command writes, in each of its formats.
#pragma once

#include "heapdump/json.h"
#include "heapdump/request.h"
#include "heapdump/target.h"

struct job {
  const struct request *request;
  FILE *out;
  int width;
  bool coloured;
  struct target *targets;
  size_t target_count;
};

void write_overview(const struct job *job);
void write_list(const struct job *job);
void write_stats(const struct job *job);
void write_map(const struct job *job);
void write_sites(const struct job *job);
void write_diff(const struct job *job);

// The member "segments" of the map's JSON.
void json_segments(struct json *json, const struct target *target);
// The title and the totals, and an empty line.
void print_header(const struct job *job, const struct summary *summary);
// Prints the first sites of a sorted table with their stacks, and sums up the rest.
void print_sites(const struct job *job, const struct table *sites);

// It writes its own files. Exits with a message on failure.
void save(const struct request *request, struct target *target);
