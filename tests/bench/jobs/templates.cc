// Work for the compiler: containers instantiated for many types. Macro SIZE: the size.
#include <map>
#include <vector>

#ifndef SIZE
#define SIZE 1
#endif

template <int N> struct Record { int fields[N % 7 + 1]; };

template <int N> long fill(int count) {
  std::map<int, std::vector<Record<N>>> groups;
  for (int i = 0; i < count; i++) groups[i % N].push_back({{i}});
  groups.erase(count / 2);
  return static_cast<long>(groups.size()) + fill<N - 1>(count);
}

template <> long fill<0>(int /*count*/) { return 0; }

long fill_all(int count) { return fill<SIZE / 20 + 1>(count); }
