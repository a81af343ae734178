// Numbers as people read them.
#pragma once

#include "snapshot/clock.h"

// Returned by value, so that `format_bytes(n).text` can be an argument of printf.
struct figure {
  char text[48];
};

struct figure figure_of(const char *format, ...) __attribute__((format(printf, 1, 2)));

struct figure format_bytes(uint64_t bytes);                    // 12.3 MiB
struct figure format_bytes_change(int64_t change);             // +12.3 MiB
struct figure format_count(uint64_t count);                    // 1,234,567
struct figure format_count_change(int64_t change);             // +1,234,567
struct figure format_rate(double per_second);                  // 1.23M
struct figure format_percent(double ratio);                    // 45%
struct figure format_duration(uint64_t ns);                    // 3m 12s
struct figure format_local_time(uint64_t epoch_ns);            // 2026-01-31 14:05:09
struct figure format_utc(uint64_t epoch_ns);                   // 2026-01-31T14:05:09.123Z
struct figure format_amount(uint64_t count, const char *noun); // 1,024 blocks
