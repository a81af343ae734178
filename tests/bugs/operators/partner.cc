// A library that trades objects with trader.cc. At -O2 each function is a tail call.
#include "replacements.cc" // NOLINT(bugprone-suspicious-include): so that they can be inlined

extern "C" {
long *make_one() { return new long; }
char *make_many() { return new char[40]; }
void drop_one(const long *one) { delete one; }
void drop_many(const char *many) { delete[] many; }
}
