// Trades objects with partner.cc, and then makes the mistake that its argument names.
#include <cstdlib>
#include <cstring>
#include <new>

extern "C" {
long *make_one();
char *make_many();
void drop_one(const long *one);
void drop_many(const char *many);
}

struct Base {
  long first;
};
struct Derived : Base {
  long more[4];
};

// NOLINTBEGIN(clang-analyzer-*)
int main(int argc, char **argv) {
  for (int i = 0; i < 3; i++) {
    delete make_one();
    delete[] make_many();
    drop_one(new long);
    drop_many(new char[40]);
  }
  auto asked = [&](const char *name) { return argc > 1 && std::strcmp(argv[1], name) == 0; };
  if (asked("new-free")) std::free(new long);
  if (asked("array-free")) std::free(new long[2]);
  if (asked("new-realloc")) std::free(std::realloc(new long, 9));
  if (asked("malloc-delete")) delete static_cast<long *>(std::malloc(sizeof(long)));
  if (asked("malloc-array")) delete[] static_cast<long *>(std::malloc(sizeof(long)));
  if (asked("array-delete")) delete new long[1];
  if (asked("new-array")) delete[] new long;
  if (asked("base")) delete static_cast<Base *>(new Derived);
  if (asked("array-size")) operator delete[](operator new[](10), 11);
  const std::align_val_t wide{64};
  if (asked("alignment-missing")) delete new (wide) long;
  if (asked("alignment-wrong")) operator delete[](new (wide) char[70000], std::align_val_t{32});
  if (asked("alignment-unasked")) operator delete (new long, std::align_val_t{16});
}
// NOLINTEND(clang-analyzer-*)
