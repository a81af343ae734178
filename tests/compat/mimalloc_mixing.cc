// mimalloc's C++ interface. With -DREPLACE_NEW, the program's operators are built on it too.
#include "../api/cases.h"

#include <mimalloc.h>
#include <new>
#include <string>
#include <vector>

#ifdef REPLACE_NEW
#include <mimalloc-new-delete.h>
#endif

struct alignas(128) Wide {
  char bytes[200];
};

CASE(any_free_takes_any_block) {
  mi_free(new int);
  mi_free(new char[100]);
  mi_free_size(new Wide, sizeof(Wide));
  free(mi_realloc(new char[100], 101));
  free(mi_new(100));
  delete static_cast<int *>(mi_new(sizeof(int)));
  delete[] static_cast<char *>(mi_malloc(100));
  delete static_cast<Wide *>(mi_new_aligned(sizeof(Wide), alignof(Wide)));
  delete new (std::nothrow) Wide;
  mi_free(mi_new_reallocn(mi_new_realloc(mi_new_n(3, 4), 100), 30, 40));
}

template <class Allocator> static void fill_vector() {
  std::vector<std::string, Allocator> words;
  for (size_t i = 0; i < 200; i++) words.emplace_back(i, 'x');
  CHECK(words[199].size() == 199);
}

CASE(containers) {
  fill_vector<mi_stl_allocator<std::string>>();
  fill_vector<mi_heap_stl_allocator<std::string>>();
  fill_vector<mi_heap_destroy_stl_allocator<std::string>>();
}

static volatile size_t too_large = SIZE_MAX / 4;
static int handled;

static void give_up_at_third() {
  if (++handled % 3 == 0) std::set_new_handler(nullptr);
}

// Debian's library is compiled as C, so it neither finds the new-handler nor throws.
CASE(heapward_throws) {
  std::set_new_handler(give_up_at_third);
  CHECK(!mi_new_nothrow(too_large) && handled == 3);
  std::set_new_handler(give_up_at_third);
  try {
    mi_free(mi_new_n(too_large, 8));
    CHECK(false);
  } catch (const std::bad_alloc &) {
    CHECK(handled == 6);
  }
}

static void show_code(int code, void *) { fprintf(stderr, "code %s\n", strerrorname_np(code)); }

CASE(bug_double_free) {
  mi_register_error(show_code, nullptr);
  void *block = mi_malloc(40);
  mi_free(block);
  mi_free(block);
}

CASE(bug_overflow) {
  mi_register_error(show_code, nullptr);
  char *block = static_cast<char *>(mi_zalloc_aligned_at(40, 64, 4));
  block[mi_usable_size(block)] = 0;
  mi_free(block);
}

CASE(bug_size) {
  mi_register_error(show_code, nullptr);
  mi_free_size(mi_malloc(40), 4000);
}

int main(int count, char **arguments) { return run_case(count > 1 ? arguments[1] : nullptr); }
