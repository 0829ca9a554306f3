// The module _data: the LIBSVM parser and the sums over rows. _data.pyi documents it.
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <cstdint>
#include <memory>
#include <tuple>

#include "../data/libsvm.hpp"
#include "../data/moments.hpp"
#include "gil.hpp"

namespace py = pybind11;
using namespace newton_minmax::data;

namespace {

template <class T>
using Packed = py::array_t<T, py::array::c_style>;

void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

// An output is written in place, so it must not be a converted copy.
double* output(const py::object& array, Size size) {
  require(py::isinstance<Packed<double>>(array), "an output must be a C-ordered float64 array");
  auto packed = py::reinterpret_borrow<Packed<double>>(array);
  require(packed.size() == size, "an output has the wrong size");
  return packed.mutable_data();
}

RowWeights row_weights(const Packed<bool>& positive, const Packed<double>& coefficients,
                       Size rows) {
  require(positive.size() == rows && coefficients.size() == rows, "each row needs its weight");
  return {positive.data(), coefficients.data()};
}

// How Python passes a matrix: as (indptr, indices, values, columns), or as an array.
template <class Index>
using CsrParts = std::tuple<Packed<Index>, Packed<Index>, Packed<double>, Size>;
using Strided = py::array_t<double, 0>;

template <class Index>
Csr<Index> view(const CsrParts<Index>& parts) {
  const auto& [starts, indices, values, columns] = parts;
  require(starts.size() > 0, "X is not a valid CSR matrix: indptr is empty");
  const Size stored = std::min(indices.size(), values.size());
  return {starts.size() - 1, columns, stored, starts.data(), indices.data(), values.data()};
}

Dense view(const Strided& rows) {
  constexpr Size kBytes = sizeof(double);
  require(rows.ndim() == 2, "the rows must be a matrix");
  require(rows.attr("flags").attr("aligned").cast<bool>(), "the rows must be aligned");
  return {rows.shape(0), rows.shape(1), rows.strides(0) / kBytes, rows.strides(1) / kBytes,
          rows.data()};
}

template <class Rows>
void bind_moments(py::module_& module) {
  module.def("sparse_moments",
             [](const Rows& rows, const Packed<bool>& positive, const Packed<double>& coefficients,
                const py::object& sums, const py::object& squares, const py::object& gram) {
               const auto X = view(rows);
               const auto weights = row_weights(positive, coefficients, X.rows);
               const ColumnTotals totals{output(sums, 2 * X.columns), output(squares, X.columns)};
               double* out = gram.is_none() ? nullptr : output(gram, X.columns * X.columns);
               const minmax::ReleasedGil released;
               sparse_moments(X, weights, totals, out);
             });
  module.def("weigh_rows",
             [](const Rows& rows, const Packed<bool>& positive, const Packed<double>& coefficients,
                const py::object& sums, const py::object& squares, const py::object& weighted) {
               const auto X = view(rows);
               const auto weights = row_weights(positive, coefficients, X.rows);
               const ColumnTotals totals{output(sums, 2 * X.columns), output(squares, X.columns)};
               double* out = output(weighted, X.rows * X.columns);
               const minmax::ReleasedGil released;
               weigh_rows(X, weights, totals, out);
             });
}

template <class Index>
Packed<double> gram_product(const CsrParts<Index>& rows, const Packed<double>& coefficients,
                            const Packed<double>& vector) {
  const auto X = view(rows);
  require(coefficients.size() == X.rows && vector.size() == X.columns, "the shapes do not match");
  Packed<double> product(X.columns);
  double* out = product.mutable_data();
  {
    const minmax::ReleasedGil released;
    std::fill_n(out, X.columns, 0.0);
    add_gram_product(X, coefficients.data(), vector.data(), out);
  }
  return product;
}

// Hands a vector's memory to NumPy.
template <class T>
Packed<T> to_array(std::vector<T>& vector) {
  auto owned = std::make_unique<std::vector<T>>(std::move(vector));
  const py::capsule owner(owned.get(), [](void* p) { delete static_cast<std::vector<T>*>(p); });
  const auto* kept = owned.release();
  return Packed<T>(static_cast<Size>(kept->size()), kept->data(), owner);
}

py::tuple parse_libsvm(const py::iterable& pieces, std::int32_t max_index, std::size_t longest_line,
                       const py::function& make_error) {
  LibsvmParser parser(max_index, longest_line);
  LibsvmRows rows;
  try {
    const py::iterator iterator = py::iter(pieces);
    while (PyObject* piece = minmax::or_park([&] { return PyIter_Next(iterator.ptr()); })) {
      const py::bytes bytes = py::reinterpret_steal<py::object>(piece);
      const std::string_view text = bytes;
      const minmax::ReleasedGil released;
      parser.feed(text);
    }
    if (PyErr_Occurred()) throw py::error_already_set();
    rows = parser.finish();
  } catch (const ParseError& error) {
    const py::object exception = make_error(error.cause, error.line, py::bytes(error.token));
    py::set_error(py::type::of(exception), exception);
    throw py::error_already_set();
  }
  py::list spellings;
  for (const std::string& spelling : rows.spellings) spellings.append(py::bytes(spelling));
  return py::make_tuple(to_array(rows.starts), to_array(rows.indices), to_array(rows.values),
                        to_array(rows.labels), spellings, to_array(rows.first_lines),
                        rows.line_of_index_zero);
}

}  // namespace

PYBIND11_MODULE(_data, module) {
  bind_moments<Strided>(module);
  bind_moments<CsrParts<std::int32_t>>(module);
  bind_moments<CsrParts<std::int64_t>>(module);
  module.def("gram_product", gram_product<std::int32_t>);
  module.def("gram_product", gram_product<std::int64_t>);
  module.def("parse_libsvm", parse_libsvm);
}
