// Everything that one report says, in no format yet. All of this is called under the report lock.
#pragma once

#include "base/os/proc.h"
#include "base/text.h"
#include "report/error.h"

enum {
  MOST_FACTS = 18,
  MOST_NOTES = 8,
  MOST_STACKS_SHOWN = 5,
  BYTES_PER_ROW = 16,
  MOST_BYTES_SHOWN = 5 * BYTES_PER_ROW,
  PHRASE_BYTES = 1024,
};

// Every `struct text` here may hold raw bytes from the watched program.

enum fact_type { FACT_NUMBER, FACT_ADDRESS, FACT_WORD };

struct fact {
  const char *name;
  enum fact_type type;
  bool in_text; // else the words of a text report say it already
  int64_t number;
  const char *word;
};

struct shown_thread {
  uint32_t id; // 0 if unknown
  bool gone;   // it has exited, or was left behind by a fork
  char name[THREAD_NAME_BYTES];
};

struct shown_stack {
  const char *role;  // "here", "allocated" or "freed"
  struct text title; // "by thread N" follows
  struct shown_thread thread;
  const uint64_t *frames;
  uint32_t depth;
};

struct shown_bytes {
  uintptr_t start;
  size_t count; // 0 if there are none
  uintptr_t bad_start, bad_end;
  uint8_t values[MOST_BYTES_SHOWN];
};

// A line of the summary at exit.
struct error_total {
  uint64_t count;
  uint64_t frame; // 0 if unknown
  uint32_t kind;  // enum error_kind
  bool is_allocation_frame;
};

// The numbers are the same in every run of the same binaries.
struct identity {
  uint64_t bug;
  uint64_t damage; // of a write: what it shares with the damage that is found later; else 0
  uint64_t site;   // of the block, or 0
  uint64_t evidence;
  enum error_moment moment;
  bool is_uncertain;
};

// The last is for log_format=hunt alone, and its kind is a record's type.
enum topic { TOPIC_ERROR, TOPIC_ADDRESS, TOPIC_SUMMARY, TOPIC_END };

struct description {
  enum topic topic;
  const char *kind; // of an error
  struct text summary;
  struct fact facts[MOST_FACTS];
  struct shown_stack stacks[MOST_STACKS_SHOWN];
  struct text notes[MOST_NOTES];
  const struct error_total *totals;
  size_t fact_count, stack_count, note_count, total_count;
  struct shown_bytes bytes;
  struct text rerun_purpose; // completes "To ..., run again with"
  struct text rerun_options; // empty if a rerun would not help
  struct text suppression;   // lines of printable text; empty unless it is asked for
  struct identity identity;  // for log_format=hunt
};

// There is one description, which this empties.
struct description *description_begin(enum topic topic, const char *kind);

void description_add_fact(struct description *description, struct fact fact);
// For JSON alone: the text says it in words.
void description_add_number(struct description *description, const char *name, uint64_t number);
void description_add_note(struct description *description, const char *format, ...)
    PRINTF_LIKE(2, 3);
// The caller fills in the title.
struct shown_stack *description_add_stack(struct description *description, const char *role,
                                          uint32_t tid, struct stack stack);
// Copies what can be read of the rows around the bad bytes.
void description_add_bytes(struct description *description, const struct error *error);

// Looks up the stacks, drops their frames below main, and notes why any names are lacking.
void description_name_frames(struct description *description);

// The innermost frame outside the system's libraries, or 0.
uint64_t first_user_frame(const uint64_t *frames, uint32_t depth);

bool frame_is_in_libc(uint64_t frame);

// "1 byte", "2 bytes".
void text_add_count(struct text *text, uint64_t count, const char *noun);
