// Build switches, attributes and arithmetic that every layer uses.
#pragma once

#include "base/old_glibc.h"
#include "config.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// False under --disable-secure. Test it in an ordinary `if`, so that both sides always compile.
#define SECURE (HEAPWARD_SECURE != 0)

#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)
#define ALWAYS_INLINE static inline __attribute__((always_inline))
#define NOINLINE __attribute__((noinline))
#define COLD __attribute__((cold, noinline))
// It reads what other threads may be writing, and its caller allows for that.
#define RACY __attribute__((no_sanitize("thread")))
#define EXPORT __attribute__((visibility("default")))
#define HIDDEN __attribute__((visibility("hidden")))
// For a global that keeps a pointer of the program's. The leak check looks at no others of ours.
#define LEAK_ROOT __attribute__((used, section("heapward_roots")))
#define PRINTF_LIKE(format_at, first_at) __attribute__((format(printf, format_at, first_at)))
// Any other TLS model may call malloc on first use.
#define THREAD_LOCAL __thread __attribute__((tls_model("initial-exec")))

#define CACHE_LINE 64
#define CACHE_ALIGNED __attribute__((aligned(CACHE_LINE)))
#define KiB ((size_t)1 << 10)
#define MiB ((size_t)1 << 20)
#define GiB ((size_t)1 << 30)

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member)                                                        \
  ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

#define load_relaxed(pointer) __atomic_load_n(pointer, __ATOMIC_RELAXED)
#define load_acquire(pointer) __atomic_load_n(pointer, __ATOMIC_ACQUIRE)
#define store_relaxed(pointer, value) __atomic_store_n(pointer, value, __ATOMIC_RELAXED)
#define store_release(pointer, value) __atomic_store_n(pointer, value, __ATOMIC_RELEASE)
#define add_relaxed(pointer, value) __atomic_add_fetch(pointer, value, __ATOMIC_RELAXED)
#define subtract_relaxed(pointer, value) __atomic_sub_fetch(pointer, value, __ATOMIC_RELAXED)
// On failure, stores what it found in *expected.
#define compare_and_swap(pointer, expected, value)                                                 \
  __atomic_compare_exchange_n(pointer, expected, value, false, __ATOMIC_ACQ_REL, __ATOMIC_ACQUIRE)

static inline size_t min_size(size_t a, size_t b) { return a < b ? a : b; }
static inline size_t max_size(size_t a, size_t b) { return a > b ? a : b; }
static inline bool is_power_of_two(size_t n) { return n != 0 && (n & (n - 1)) == 0; }
static inline unsigned floor_log2(size_t n) { return 63U ^ (unsigned)__builtin_clzl(n); }
static inline size_t divide_up(size_t n, size_t unit) { return (n + unit - 1) / unit; }

// `unit` is a power of two.
static inline uintptr_t align_down(uintptr_t n, size_t unit) { return n & ~(unit - 1); }
static inline uintptr_t align_up(uintptr_t n, size_t unit) { return (n + unit - 1) & ~(unit - 1); }

// The program's memory has no alignment or type that we can rely on.
ALWAYS_INLINE uint64_t load_word(uintptr_t address) {
  uint64_t word;
  __builtin_memcpy(&word, (const void *)address, sizeof word);
  return word;
}
static inline void store_word(uintptr_t address, uint64_t word) {
  __builtin_memcpy((void *)address, &word, sizeof word);
}
