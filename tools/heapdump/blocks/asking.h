// What the commands that read blocks have in common.
#pragma once

#include "heapdump/commands.h"
#include "render/findings.h"

#define ONE_HEAP                                                                                   \
  { 1, 1, .missing = "a process id or a core file" }

// Fills in the job's inspection, with progress on a terminal. `job_ask` exits on failure.
bool job_try_asking(struct job *job, struct question question, struct message *failure);
void job_ask(struct job *job, struct question question);

// Hexadecimal, with or without 0x. Exits with a message that says what is `wanted`.
uint64_t parse_address(const char *text, const char *wanted);

// A document with the summary and the inspection's totals.
struct json json_begin_findings(const struct job *job);
struct notes finding_notes(const struct job *job);

// One line: which block holds the address, if any.
void print_whereabouts(const struct job *job, uint64_t address);
// The member "block".
void json_found_block(struct json *json, const struct inspection *inspection);
