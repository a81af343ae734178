#include "render/units.h"

#include "snapshot/array.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

struct figure figure_of(const char *format, ...) {
  struct figure figure;
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(figure.text, sizeof figure.text, format, arguments);
  va_end(arguments);
  return figure;
}

// Three digits, in the first of the seven units that needs no more.
static struct figure scaled(double value, double step, const char *const units[7]) {
  size_t unit = 0;
  for (; value >= 999.5 && unit < 6; unit++) value /= step;
  int decimals = unit == 0 ? 0 : (value < 99.95) + (value < 9.995);
  return figure_of("%.*f%s", decimals, value, units[unit]);
}

static struct figure signed_as(struct figure (*format)(uint64_t), int64_t change) {
  if (change == 0) return figure_of("0");
  uint64_t size = change < 0 ? -(uint64_t)change : (uint64_t)change;
  return figure_of("%c%s", change < 0 ? '-' : '+', format(size).text);
}

struct figure format_bytes(uint64_t bytes) {
  static const char *const units[] = {" B", " KiB", " MiB", " GiB", " TiB", " PiB", " EiB"};
  return scaled((double)bytes, 1024, units);
}

struct figure format_count(uint64_t count) {
  if (count < 1000) return figure_of("%" PRIu64, count);
  return figure_of("%s,%03" PRIu64, format_count(count / 1000).text, count % 1000);
}

struct figure format_amount(uint64_t count, const char *noun) {
  return figure_of("%s %s%s", format_count(count).text, noun, count == 1 ? "" : "s");
}

struct figure format_bytes_change(int64_t change) {
  return signed_as(format_bytes, change);
}
struct figure format_count_change(int64_t change) {
  return signed_as(format_count, change);
}

struct figure format_rate(double per_second) {
  static const char *const units[] = {"", "k", "M", "G", "T", "P", "E"};
  if (per_second > 0 && per_second < 0.95) return figure_of("%.1f", MAX(per_second, 0.1));
  return scaled(per_second, 1000, units);
}

struct figure format_percent(double ratio) {
  return ratio > 0 && ratio < 0.005 ? figure_of("<1%%") : figure_of("%.0f%%", ratio * 100);
}

struct figure format_duration(uint64_t ns) {
  uint64_t seconds = ns / NS_PER_SECOND;
  uint64_t minutes = seconds / 60;
  uint64_t hours = minutes / 60;
  if (seconds == 0 && ns > 0) return figure_of("%" PRIu64 "ms", ns / NS_PER_MS);
  if (seconds < 10) return figure_of("%.1fs", (double)ns / NS_PER_SECOND);
  if (minutes == 0) return figure_of("%" PRIu64 "s", seconds);
  if (hours == 0) return figure_of("%" PRIu64 "m %02" PRIu64 "s", minutes, seconds % 60);
  if (hours < 24) return figure_of("%" PRIu64 "h %02" PRIu64 "m", hours, minutes % 60);
  return figure_of("%" PRIu64 "d %02" PRIu64 "h", hours / 24, hours % 24);
}

struct figure format_local_time(uint64_t epoch_ns) {
  struct figure figure = {""};
  time_t seconds = (time_t)(epoch_ns / NS_PER_SECOND);
  struct tm fields;
  if (localtime_r(&seconds, &fields)) strftime(figure.text, sizeof figure.text, "%F %T", &fields);
  return figure;
}

struct figure format_utc(uint64_t epoch_ns) {
  char date[32] = "";
  time_t seconds = (time_t)(epoch_ns / NS_PER_SECOND);
  struct tm fields;
  if (gmtime_r(&seconds, &fields)) strftime(date, sizeof date, "%FT%T", &fields);
  return figure_of("%s.%03" PRIu64 "Z", date, epoch_ns % NS_PER_SECOND / 1000000);
}
