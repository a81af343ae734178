// Uses every form of new and delete correctly, in plenty and in want. As a library, `run` does.
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <new>

#define EXPECT(condition) ((condition) ? (void)0 : (std::puts("failed: " #condition), std::exit(3)))

namespace {

constexpr std::align_val_t wide{256};
constexpr size_t impossible = size_t{1} << 60;
int handler_calls;

void *aligned(void *block) {
  EXPECT(reinterpret_cast<uintptr_t>(block) % static_cast<size_t>(wide) == 0);
  return block;
}

void use_every_form(size_t size) {
  operator delete(operator new(size));
  operator delete(operator new(size), size);
  operator delete(operator new(size, std::nothrow), std::nothrow);
  operator delete[](operator new[](size));
  operator delete[](operator new[](size), size);
  operator delete[](operator new[](size, std::nothrow), std::nothrow);
  operator delete(aligned(operator new(size, wide)), wide);
  operator delete(aligned(operator new(size, wide)), size, wide);
  operator delete(aligned(operator new(size, wide, std::nothrow)), wide, std::nothrow);
  operator delete[](aligned(operator new[](size, wide)), wide);
  operator delete[](aligned(operator new[](size, wide)), size, wide);
  operator delete[](aligned(operator new[](size, wide, std::nothrow)), wide, std::nothrow);
}

void give_up_at_third_call() {
  if (++handler_calls % 3 == 0) std::set_new_handler(nullptr);
}

void throw_at_once() {
  handler_calls++;
  throw std::bad_alloc();
}

template <typename Attempt> bool throws(Attempt attempt) {
  try {
    attempt();
    return false;
  } catch (const std::bad_alloc &) {
    return true;
  }
}

template <typename Check> void with_each_handler(Check fails) {
  handler_calls = 0;
  EXPECT(fails());
  std::set_new_handler(give_up_at_third_call);
  EXPECT(fails() && handler_calls == 3);
  std::set_new_handler(throw_at_once);
  EXPECT(fails() && handler_calls == 4);
  std::set_new_handler(nullptr);
}

void run_out_of_memory() {
  with_each_handler([] { return throws([] { return operator new(impossible); }); });
  with_each_handler([] { return throws([] { return operator new[](impossible); }); });
  with_each_handler([] { return throws([] { return operator new(impossible, wide); }); });
  with_each_handler([] { return throws([] { return operator new[](impossible, wide); }); });
  with_each_handler([] { return !operator new(impossible, std::nothrow); });
  with_each_handler([] { return !operator new[](impossible, std::nothrow); });
  with_each_handler([] { return !operator new(impossible, wide, std::nothrow); });
  with_each_handler([] { return !operator new[](impossible, wide, std::nothrow); });
}

} // namespace

extern "C" int run() {
  void *(*volatile by_address)(size_t) = operator new;
  operator delete(by_address(1));
  for (size_t size = 0; size < 3000000; size = size * 3 + 1) use_every_form(size);
  run_out_of_memory();
  return std::puts("done") < 0;
}

int main() { return run(); }
