// The history of the live bytes.
#pragma once

#include "heaptop/watch.h"

// One column to a sample, the latest on the right.
void print_graph(FILE *out, const struct watch *watch, int width, int height);
// The whole of the recorded program, and on the last line where the present moment is.
void print_timeline(FILE *out, const struct replay *replay, int width, int height);
