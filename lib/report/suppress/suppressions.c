#include "report/suppress/suppressions.h"

#include "base/options.h"
#include "base/os/os.h"
#include "report/output/symbolizer.h"
#include "report/suppress/file.h"
#include "report/suppress/pattern.h"
#include "stats/format.h"
#include "trace/modules.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>

#define LARGEST_FILE (1 * MiB)

enum { MOST_COMPLAINTS = 10 };

static struct suppression *suppressions;
static size_t count;
static uint16_t kinds_in_use;
static option_PATH path;

static void add_suppression(struct suppression suppression) {
  suppressions[count++] = suppression;
  kinds_in_use |= suppression.kinds;
}

static void warn_of_line(unsigned line, const char *message) {
  static unsigned complaints;
  if (++complaints <= MOST_COMPLAINTS)
    warn("WARNING: %s: line %u is ignored: %s", path, line, message);
  else if (complaints == MOST_COMPLAINTS + 1)
    warn("WARNING: %s: line %u is ignored too; later bad lines are not listed", path, line);
}

// Returns the size, or -errno. `bytes` has room for more than LARGEST_FILE.
static long read_whole_file(uint8_t *bytes) {
  long file = OS_CALL(SYS_openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
  if (os_failed(file)) return file;
  size_t size = 0;
  long result = 0;
  do {
    result = OS_CALL(SYS_read, file, bytes + size, LARGEST_FILE + 1 - size);
    if (result > 0) size += (size_t)result;
  } while ((result > 0 || result == -EINTR) && size <= LARGEST_FILE);
  OS_CALL(SYS_close, file);
  return size > LARGEST_FILE ? -EFBIG : result < 0 ? result : (long)size;
}

static long load(uint8_t *bytes) {
  static const struct suppression_reader reader = {add_suppression, warn_of_line};
  long result = read_whole_file(bytes);
  if (result <= 0) return result;
  size_t size = (size_t)result;
  size_t most = suppression_most_in(size);
  suppressions = (struct suppression *)os_map(
      align_up(most * sizeof *suppressions + suppression_scratch_bytes(size), os_page_size), 0);
  if (!suppressions) return -ENOMEM;
  suppression_file_parse(bytes, size, (char *)(suppressions + most), &reader);
  return 0;
}

void suppressions_init(void) {
  if (!options.suppressions[0]) return;
  struct text name = text_in(path, sizeof path);
  options_expand_path(&name, options.suppressions);
  size_t capacity = LARGEST_FILE + os_page_size;
  uintptr_t bytes = os_map(capacity, 0);
  long result = bytes ? load((uint8_t *)bytes) : -ENOMEM;
  if (bytes) os_unmap(bytes, capacity);
  if (result < 0)
    warn("WARNING: cannot read the suppressions in %s: %s", path,
         result == -EFBIG ? "it is larger than 1 MiB" : strerrordesc_np((int)-result));
}

bool suppressions_exist_for(enum error_kind kind) { return kinds_in_use & 1U << kind; }

static bool names(const struct suppression *suppression, enum pattern_target target,
                  const char *name) {
  return suppression->targets & target && pattern_matches(suppression->pattern, target, name);
}

static bool covers_frame(const struct suppression *suppression, uint64_t frame) {
  struct frame_name name = frame_name(frame);
  do {
    if (names(suppression, TARGET_FUNCTION, name.function) ||
        names(suppression, TARGET_FILE, name.file))
      return true;
  } while (frame_name_next(&name));
  return names(suppression, TARGET_MODULE, module_by_number(frame_module(frame)).path);
}

bool suppressions_cover(enum error_kind kind, const uint64_t *frames, uint32_t depth) {
  for (const struct suppression *one = suppressions; one < suppressions + count; one++) {
    if (!(one->kinds & 1U << kind)) continue;
    if (strcmp(one->pattern, "*") == 0) return true;
    for (uint32_t i = 0; i < depth; i++)
      if (covers_frame(one, frames[i])) return true;
  }
  return false;
}
