// Pointers that C++ keeps to somewhere other than the start of a block. One int[5] is leaked.
#include <exception>
#include <stdexcept>
#include <string>

std::string *none, *some;
std::exception_ptr *caught;
int *volatile lost;

int main() {
  none = new std::string[0];
  some = new std::string[3]{std::string(100, 'x')};
  caught = new std::exception_ptr(std::make_exception_ptr(std::runtime_error("kept")));
  lost = new int[5];
  lost = nullptr;
}
