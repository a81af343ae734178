// What log_format=hunt writes for each error and as each process ends, in one piece. Every field
// ends with NUL.
#pragma once

enum record_field {
  FIELD_HEAD,
  FIELD_KIND,
  FIELD_PLACE, // as in the summary: "in main a.c:3"
  FIELD_TEXT,  // in colour
  FIELD_JSON,
  RECORD_FIELDS
};

// A type, then the numbers of struct identity: bug, damage, site and evidence.
#define RECORD_HEAD "%c %lx %lx %lx %lx"

enum record_type {
  RECORD_EXACT = 'e',
  RECORD_LATER = 'l',
  RECORD_UNCERTAIN = 'u', // counts only if another run is sure, or has the same evidence, not 0
  RECORD_CRASH = 'c',     // a process has died of a fault or of abort
  RECORD_EXIT = 'x', // or has ended well; the numbers of both: blocks guarded, others, 0, stacks
};
