// NumPy vectors, as the bindings take them.
#pragma once

#include <pybind11/numpy.h>

namespace minmax {

using Array = pybind11::array_t<double>;
template <class T>
using ContiguousOf = pybind11::array_t<T, pybind11::array::c_style | pybind11::array::forcecast>;
using Contiguous = ContiguousOf<double>;

template <class T>
const T* data_of(const ContiguousOf<T>& vector, pybind11::ssize_t size) {
  if (vector.size() != size) throw pybind11::value_error("a vector has the wrong length");
  return vector.data();
}

}  // namespace minmax
