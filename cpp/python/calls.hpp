// Calls into Python that a daemon thread survives.
#pragma once

#include <pybind11/pybind11.h>

#include "gil.hpp"

namespace minmax {

inline pybind11::object checked(PyObject* result) {
  if (result == nullptr) throw pybind11::error_already_set();
  return pybind11::reinterpret_steal<pybind11::object>(result);
}

inline pybind11::object call(pybind11::handle function, const pybind11::tuple& arguments) {
  return checked(or_park([&] { return PyObject_CallObject(function.ptr(), arguments.ptr()); }));
}

}  // namespace minmax
