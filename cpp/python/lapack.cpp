// Finds the routines of core/lapack.hpp among those that SciPy exports to Cython.
#include "../core/lapack.hpp"

#include <string>
#include <type_traits>

#include "calls.hpp"

namespace minmax {
namespace {

template <class Pointer>
constexpr const char* kName = std::is_same_v<Pointer, int*>    ? "int *, "
                              : std::is_same_v<Pointer, char*> ? "char *, "
                                                               : "double *, ";

// False unless the capsule has the function's signature, once Cython's name for double is undone.
template <class... Pointers>
bool borrow(const pybind11::dict& table, const char* name, void (*&function)(Pointers...)) {
  if (!table.contains(name)) return false;
  const auto capsule = table[name].cast<pybind11::capsule>();
  std::string found = capsule.name(), wanted = (std::string("void (") + ... + kName<Pointers>);
  wanted.replace(wanted.size() - 2, 2, ")");
  for (std::size_t at; (at = found.find("__pyx_t_")) != std::string::npos;) {
    const std::size_t end = found.find("_d *", at);
    if (end == std::string::npos) return false;
    found.replace(at, end + 2 - at, "double");
  }
  function = reinterpret_cast<void (*)(Pointers...)>(capsule.get_pointer());
  return found == wanted;
}

}  // namespace

const Lapack* find_lapack() {
  const HeldGil gil;  // which also guards the statics
  static Lapack lapack;
  static bool is_found = false;
  if (is_found) return &lapack;
  const auto import = [] { return PyImport_ImportModule("scipy.linalg.cython_lapack"); };
  const pybind11::dict table = checked(or_park(import)).attr("__pyx_capi__");
  is_found = borrow(table, "dgehrd", lapack.dgehrd) && borrow(table, "dhseqr", lapack.dhseqr) &&
             borrow(table, "dsytrd", lapack.dsytrd) && borrow(table, "dstedc", lapack.dstedc) &&
             borrow(table, "dbdsdc", lapack.dbdsdc);
  return is_found ? &lapack : nullptr;
}

}  // namespace minmax
