// Reads and checks the command line.
#pragma once

#include "heapdump/job.h"

// Exits on --help, --version and a bad command line.
struct request parse_request(int count, char **arguments);
