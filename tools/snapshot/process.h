// What /proc says about a process.
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

struct process_status {
  uint32_t pid;       // of the whole process, if a thread was asked about
  uint32_t inner_pid; // as it sees itself, in its own namespace
  uint32_t parent;
  uint32_t tracer; // 0 if it has none
  uint32_t uid;
  uint32_t threads;
  char state; // R, S, T, Z and so on
  uint64_t resident_bytes;
};

// Opens /proc/PID/NAME for reading. NULL with errno on failure.
FILE *process_open(uint32_t pid, const char *name);
// False with errno on failure.
bool process_read_status(uint32_t pid, struct process_status *status);
// With the id, it tells one process from another. 0 if there is no such process.
uint64_t process_start_time(uint32_t pid);
bool process_has_ended(uint32_t pid, uint64_t start_time);
// How long ago a process with that start time was made.
uint64_t process_age_ms(uint64_t start_time);
// Leaves `name` alone if there is no such thread.
void process_read_thread_name(uint32_t pid, uint32_t tid, char name[16]);
bool process_shares_our_ipc(uint32_t pid);

// Each gives ids that end with 0, allocated with malloc.
uint32_t *process_ids(void);
uint32_t *thread_ids(uint32_t pid);

// The number in a string of digits alone; UINT32_MAX if it is larger, and false for other strings.
bool parse_id(const char *text, uint32_t *id);
