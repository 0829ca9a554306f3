// Jacobians behind "factor J + D, solve", which _core_baseline.pyi documents.
#include "box_blocks.hpp"

#include "../factors/shifted_jacobian.hpp"

namespace minmax {

Block BlockReader::read(py::handle matrix, Index size, Index row, Index column, double factor,
                        double mirror) {
  Block block;
  if (!py::isinstance<py::array>(matrix)) {
    const Index width = py::tuple(matrix.attr("shape"))[1].cast<Index>();
    const sparse::Compressed& rows = compressed_.emplace_back(matrix, int(width));
    const StridedView values{rows.values.data(), rows.height(), width, 0, 0};
    block = {Block::kSparse, values, rows.starts.data(), rows.columns.data(), row, column,
             factor,         mirror};
  } else {
    Array& array = arrays_.emplace_back(py::reinterpret_borrow<py::object>(matrix));
    if (!(array.flags() & py::detail::npy_api::NPY_ARRAY_ALIGNED_))
      array = Array(array.attr("copy")());
    block = array.ndim() == 1
                ? Block::diagonal(array.data(), array.size(),
                                  array.strides(0) / Index(sizeof(double)), row, factor)
                : Block::dense(strided_view(array), row, column, factor, mirror);
  }
  if (row < 0 || column < 0 || block.columns().end > size ||
      (factor != 0 && block.rows().end > size)) {
    throw py::value_error("a block lies outside its matrix");
  }
  return block;
}

PythonBlocks::PythonBlocks(const py::tuple& description) {
  const Index size = matrix.size = description[0].cast<Index>();
  double places = size;
  for (const py::handle part : description[1]) {
    const auto [block, row, column, factor, mirror] =
        part.cast<std::tuple<py::object, Index, Index, double, double>>();
    places += 2 * matrix.blocks.emplace_back(reader.read(block, size, row, column, factor, mirror))
                      .stored_entries();
  }
  if (places > std::numeric_limits<int>::max()) {
    throw py::value_error("J may have at most 1,000,000,000 entries and rows together");
  }
  if (const py::object term = description[5]; !term.is_none()) {
    constexpr Index kAnySize = std::numeric_limits<Index>::max();
    const auto part = [&](int k) {
      return reader.read(py::tuple(term)[k], kAnySize, 0, 0, 1, 0).values;
    };
    const auto& [left, right, factor] = matrix.low_rank = {part(0), part(1)};
    if (left.height > size || right.height != left.height || right.width != left.width) {
      throw py::value_error("the parts of a term of low rank must have one shape, and fit in J");
    }
  }
  const py::handle product = description[2], make = description[4];
  if (!product.is_none())
    matrix.product = [=](const double* x, double* y) { apply(product, size, x, y); };
  matrix.product_size = size;
  matrix.product_gain = description[3].cast<double>();
  if (make.is_none()) return;
  matrix.preconditioner = [this, make](const Numbers& scale, const Numbers& added) -> Map {
    const HeldGil gil;
    preconditioner_in_use = call(make, py::make_tuple(array_of(scale), array_of(added)));
    return [this, n = Index(scale.size())](const double* b, double* x) {
      apply(preconditioner_in_use, n, b, x);
    };
  };
}

namespace {

std::unique_ptr<ShiftedJacobian> unconstrained(const py::tuple& description, bool stays_sparse,
                                               ShiftedJacobian* earlier) {
  const PythonBlocks J(description);
  if (J.matrix.product) throw py::value_error("J must be stored");
  const ReleasedGil released;
  auto made = make_jacobian(J.matrix, earlier ? earlier->J.get() : nullptr,
                            stays_sparse ? Use::kSparse : Use::kUnconstrained);
  return made ? std::make_unique<ShiftedJacobian>(std::move(made), Numbers(), earlier) : nullptr;
}

// A method of Jacobian that may have to analyse or to factor, and so runs without the GIL.
template <class... Arguments, class Method>
auto without_gil(Method method) {
  return [method](ShiftedJacobian& shifted, Arguments... arguments) {
    const ReleasedGil released;
    return (*shifted.J.*method)(arguments...);
  };
}

// Runs write(input, output) on vectors of `size` numbers, without the GIL.
template <class Write>
Array mapped(const Contiguous& vector, Index size, Write write) {
  Array result(size);
  const double* input = data_of(vector, size);
  double* output = result.mutable_data();
  const ReleasedGil released;
  write(input, output);
  return result;
}

struct Inverse {
  Map apply;
  Index size;
};

}  // namespace

void define_jacobians(py::module_& m) {
  using Self = ShiftedJacobian;
  m.def("unconstrained_jacobian", &unconstrained);
  m.attr("SMALLEST_STRUCTURED") = kSmallestStructured;
  m.attr("LARGEST_FALLBACK") = kLargestFallback;
  py::class_<Inverse>(m, "Inverse", py::module_local())
      .def("__matmul__",
           [](Inverse& P, const Contiguous& b) { return mapped(b, P.size, P.apply); });
  const auto incomplete = [](Self& A, double shift) {
    return Inverse{A.incomplete_inverse(shift), A.size()};
  };
  py::class_<Self>(m, "ShiftedJacobian", py::module_local())
      .def_property_readonly("size", &Self::size)
      .def_property_readonly("norm", &Self::norm)
      .def_property_readonly("is_factored", [](Self& A) { return !std::isnan(A.shift()); })
      .def_property_readonly("order", [](Self& A) { return A.J->factored_order(); })
      .def("cost_in_solves", without_gil(&Jacobian::cost_in_solves))
      .def("iteration_budget", without_gil(&Jacobian::iteration_budget))
      .def("count_iterations", without_gil<int, bool>(&Jacobian::count_iterations))
      .def("make_sturdier", without_gil(&Jacobian::make_sturdier))
      .def("forgo_sturdy_factors", without_gil(&Jacobian::forgo_sturdy_factors))
      .def("diagonal", [](Self& A) { return array_of(A.J->diagonal()); })
      .def("release", &Self::release)
      .def("incomplete_inverse", incomplete, py::keep_alive<0, 1>())
      .def("rescaled",
           [](Self& A, const Contiguous& units) {
             return std::make_unique<Self>(A.J, numbers_of(units, A.size()), &A);
           })
      .def("multiply",
           [](Self& A, const Contiguous& x) {
             return mapped(x, A.size(), [&](auto in, auto out) { A.multiply(in, out); });
           })
      .def("solve",
           [](Self& A, const Contiguous& b) {
             if (std::isnan(A.shift())) throw py::value_error("there are no factors");
             return mapped(b, A.size(), [&](auto in, auto out) { A.solve(in, out); });
           })
      .def("step", [](Self& A, const Contiguous& F, const RequestFields& request) {
        return solve_without_gil(F, A.size(), [&](StepVectors vectors) {
          Outcome outcome = solve_by_factors(A, request_of(request), vectors);
          outcome.path = A.J->path();
          return outcome;
        });
      });
}

}  // namespace minmax
