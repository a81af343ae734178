// What the page shows, as JSON. It is for the page's script alone, and may change with it.
#pragma once

#include "heapdump/job.h"

// Of the job's first target. Its size is bounded, whatever the heap and the recording hold.
void write_report_data(FILE *out, const struct job *job);
