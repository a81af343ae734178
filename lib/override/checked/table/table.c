#include "override/checked/table/table.h"

#include "base/options.h"
#include "base/os/os.h"
#include "elf/linking.h"
#include "elf/next.h"
#include "engine/start.h"
#include "override/checked/checked.h"
#include "override/checked/table/judge.h"
#include "override/checked/table/substitutes.h"

#include <errno.h>
#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/statvfs.h>
#include <sys/sysinfo.h>
#include <sys/time.h>
#include <sys/uio.h>
#include <sys/utsname.h>
#include <time.h>
#include <unistd.h>

enum { NO_NUMBER = 511, NAME_BYTES = 24 };

typedef uint64_t kernel_signals; // all that is used of a sigset_t

// Nothing here is a pointer, so that no process pays for relocating it.
static const struct row_data {
  char name[NAME_BYTES];
  uint16_t number;
  struct parameter parameters[MOST_PARAMETERS];
} rows[ROW_COUNT] = {
#define ROW(name, number, ...) {#name, number, {__VA_ARGS__}},
#define EXPORTED(symbol, name)
#include "override/checked/table/list.h"
};

enum symbol {
#define ROW(name, ...)
#define EXPORTED(symbol, name) SYMBOL_##symbol,
#include "override/checked/table/list.h"
  SYMBOL_COUNT
};

static const struct {
  char name[NAME_BYTES];
  uint16_t row;
} symbols[SYMBOL_COUNT] = {
#define ROW(name, ...)
#define EXPORTED(symbol, name) {#symbol, ROW_##name},
#include "override/checked/table/list.h"
};

static struct route {
  word_call *direct;  // if its arguments go unchecked
  word_call *checked; // if they do not; both are NULL until the options are known
} routes[SYMBOL_COUNT];

// libc keeps some of these only for old programs, under a version that dlsym does not find.
static word_call *original_of(enum symbol symbol, const struct loaded_object *libc) {
  const char *name = symbols[symbol].name;
  void *function = find_next_up_to_libc(name);
  if (function) return (word_call *)function;
  const Elf64_Sym *old = object_symbol(libc, name, NULL);
  if (old) return (word_call *)(libc->map->l_addr + old->st_value);
  return substitute_for(symbols[symbol].row);
}

// Returns the original if it is to be called directly. Another library's function of the same name
// may have other parameters.
static COLD word_call *connect_symbol(enum symbol symbol) {
  struct loaded_object libc;
  object_find_libc(&libc);
  word_call *original = original_of(symbol, &libc);
  if (!load_acquire(&library_started)) return original; // pairs with the store in library_start
  if (glibc_contains((uintptr_t)original) && checked_calls_begin()) {
    store_release(&routes[symbol].checked, original);
    return NULL;
  }
  store_release(&routes[symbol].direct, original);
  return original;
}

static NOINLINE word_call *direct_route(enum symbol symbol) {
  // Both pair with the releases above.
  word_call *direct = load_acquire(&routes[symbol].direct);
  return direct || load_acquire(&routes[symbol].checked) ? direct : connect_symbol(symbol);
}

static struct call call_of(enum row row, const long *given) {
  return (struct call){
      .function = rows[row].name, .parameters = rows[row].parameters, .given = given};
}

static NOINLINE long call_checked(long a, long b, long c, long d, long e, long f,
                                  enum symbol symbol) {
  word_call *original = load_relaxed(&routes[symbol].checked);
  if (is_inside(IN_PRIVATE_CALL)) return original(a, b, c, d, e, f);
  const long given[] = {a, b, c, d, e, f};
  struct call call = call_of(symbols[symbol].row, given);
  call_prepare(&call);
  const long *word = call.passed;
  return call_finish(&call, original(word[0], word[1], word[2], word[3], word[4], word[5]));
}

// Every parameter and result is an integer or a pointer, so one type serves them all.
#define ROW(name, ...)
#define EXPORTED(symbol, name)                                                                     \
  EXPORT long stand_in_##symbol(long, long, long, long, long, long) __asm__(#symbol);              \
  long stand_in_##symbol(long a, long b, long c, long d, long e, long f) {                         \
    word_call *direct = direct_route(SYMBOL_##symbol);                                             \
    return direct ? direct(a, b, c, d, e, f) : call_checked(a, b, c, d, e, f, SYMBOL_##symbol);    \
  }
#include "override/checked/table/list.h"

// These two have more parameters than their rows. Past libc's own test, they are the plain calls.
EXPORT ssize_t __recv_chk(int file, void *buffer, size_t limit, size_t known, int flags);
EXPORT ssize_t __recvfrom_chk(int file, void *buffer, size_t limit, size_t known, int flags,
                              void *peer, socklen_t *peer_size);

ssize_t __recv_chk(int file, void *buffer, size_t limit, size_t known, int flags) {
  if (limit > known) return NEXT(__recv_chk)(file, buffer, limit, known, flags);
  return stand_in_recv(file, (long)buffer, (long)limit, flags, 0, 0);
}

ssize_t __recvfrom_chk(int file, void *buffer, size_t limit, size_t known, int flags, void *peer,
                       socklen_t *peer_size) {
  if (limit > known)
    return NEXT(__recvfrom_chk)(file, buffer, limit, known, flags, peer, peer_size);
  return stand_in_recvfrom(file, (long)buffer, (long)limit, flags, (long)peer, (long)peer_size);
}

static bool is_checking(void) {
  return load_acquire(&library_started) && !is_inside(IN_PRIVATE_CALL) && checked_calls_begin();
}

void table_judge(enum row row, const char *function, const long given[static MOST_PARAMETERS]) {
  if (!is_checking()) return;
  struct call call = call_of(row, given);
  call.function = function;
  call_prepare(&call);
}

static enum row row_of_system_call(long number) {
  static uint16_t known[NO_NUMBER]; // the row + 1
  if ((unsigned long)number >= NO_NUMBER) return ROW_COUNT;
  if (!load_relaxed(&known[number])) {
    uint16_t row = 0;
    while (row < ROW_COUNT && rows[row].number != number) row++;
    store_relaxed(&known[number], row + 1);
  }
  return load_relaxed(&known[number]) - 1U;
}

long table_system_call(word_call *original, long number, const long given[static MOST_PARAMETERS]) {
  enum row row = is_checking() ? row_of_system_call(number) : ROW_COUNT;
  // Unwinders and crash handlers write one byte to a pipe to learn whether it can be read.
  if (row == ROW_COUNT || (row == ROW_write && given[2] == 1))
    return original(number, given[0], given[1], given[2], given[3], given[4], given[5]);
  struct call call = call_of(row, given);
  call_prepare(&call);
  const long *word = call.passed;
  return call_finish(&call, original(number, word[0], word[1], word[2], word[3], word[4], word[5]));
}
