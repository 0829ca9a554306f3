// Jacobians behind "factor J + D, solve", which _core_baseline.pyi documents.
#include "box_blocks.hpp"

#include "../factors/shifted_jacobian.hpp"
#include "../factors/shifted_system.hpp"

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

py::object unconstrained(const py::tuple& description, bool stays_sparse,
                         const JacobianHandle* earlier) {
  const PythonBlocks J(description);
  if (J.matrix.product) throw py::value_error("J must be stored");
  JacobianHandle made;
  {
    const ReleasedGil released;
    made.jacobian = make_jacobian(J.matrix, earlier ? earlier->jacobian.get() : nullptr,
                                  stays_sparse ? Use::kSparse : Use::kUnconstrained);
    if (made.jacobian) made.jacobian->gain();
  }
  return made.jacobian ? py::cast(std::move(made)) : py::none();
}

// A method of Jacobian that may have to analyse or to factor, and so runs without the GIL.
template <class... Arguments, class Method>
auto without_gil(Method method) {
  return [method](JacobianHandle& J, Arguments... arguments) {
    const ReleasedGil released;
    return (*J.jacobian.*method)(arguments...);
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

void define_shifted_jacobian(py::module_& m) {
  using Self = ShiftedJacobian;
  py::class_<Inverse>(m, "Inverse", py::module_local())
      .def("__matmul__",
           [](Inverse& P, const Contiguous& b) { return mapped(b, P.size, P.apply); });
  py::class_<Self>(m, "ShiftedJacobian", py::module_local())
      .def(py::init([](JacobianHandle& J, const py::object& units, Self* earlier) {
             const Index size = J.jacobian->size();
             return std::make_unique<Self>(
                 *J.jacobian, units.is_none() ? Numbers() : numbers_of(units, size), earlier);
           }),
           py::keep_alive<1, 2>())
      .def_property_readonly("norm", &Self::norm)
      .def_property_readonly("is_factored", [](Self& J) { return !std::isnan(J.shift()); })
      .def("release", &Self::release)
      .def("multiply",
           [](Self& J, const Contiguous& x) {
             return mapped(x, J.size(), [&](auto in, auto out) { J.multiply(in, out); });
           })
      .def("solve",
           [](Self& J, const Contiguous& b) {
             if (std::isnan(J.shift())) throw py::value_error("there are no factors");
             return mapped(b, J.size(), [&](auto in, auto out) { J.solve(in, out); });
           })
      .def(
          "incomplete_inverse",
          [](Self& J, double shift) {
            const Map inverse = J.incomplete_inverse(shift);
            if (!inverse) throw py::value_error("there are no factors");
            return Inverse{inverse, J.size()};
          },
          py::keep_alive<0, 1>())
      .def("step", [](Self& J, const Contiguous& F, const RequestFields& request) {
        return solve_without_gil(F, J.size(), [&](StepVectors vectors) {
          return solve_by_factors(J, request_of(request), vectors);
        });
      });
}

std::unique_ptr<ShiftedSystem> factored(JacobianHandle& J, const Contiguous& unit,
                                        const Contiguous& D, double damping) {
  const Numbers sizes = numbers_of(unit, J.jacobian->size()), added = numbers_of(D, sizes.size());
  const ReleasedGil released;
  auto system = std::make_unique<ShiftedSystem>();
  system->factor(*J.jacobian, sizes, added, damping);
  return system;
}

}  // namespace

void define_jacobians(py::module_& m) {
  py::class_<JacobianHandle>(m, "Jacobian", py::module_local())
      .def_property_readonly("size", [](JacobianHandle& J) { return J.jacobian->size(); })
      .def_property_readonly("gain", [](JacobianHandle& J) { return J.jacobian->gain(); })
      .def_property_readonly("solve_cost",
                             [](JacobianHandle& J) { return J.jacobian->solve_cost(); })
      .def_property_readonly("cost_in_solves", without_gil(&Jacobian::cost_in_solves))
      .def("iteration_budget", without_gil(&Jacobian::iteration_budget))
      .def("count_iterations", without_gil<int, bool>(&Jacobian::count_iterations))
      .def("make_sturdier", without_gil(&Jacobian::make_sturdier))
      .def("forgo_sturdy_factors", without_gil(&Jacobian::forgo_sturdy_factors))
      .def_property_readonly("path",
                             [](JacobianHandle& J) { return kPathNames[int(J.jacobian->path())]; })
      .def_property_readonly("order",
                             [](JacobianHandle& J) { return J.jacobian->factored_order(); })
      .def("diagonal", [](JacobianHandle& J) { return array_of(J.jacobian->diagonal()); })
      .def("multiply", [](JacobianHandle& J, const Contiguous& x) {
        return mapped(x, J.jacobian->size(),
                      [&](auto in, auto out) { J.jacobian->multiply(in, out); });
      });
  m.def("unconstrained_jacobian", &unconstrained);
  m.attr("SMALLEST_STRUCTURED") = kSmallestStructured;
  m.attr("LARGEST_FALLBACK") = kLargestFallback;
  define_shifted_jacobian(m);
  py::class_<ShiftedSystem>(m, "ShiftedSystem", py::module_local())
      .def(py::init(&factored), py::keep_alive<1, 2>())
      .def("step", [](ShiftedSystem& system, const Contiguous& force, double rtol) {
        return mapped(force, system.scale().size(), [&](const double* in, double* out) {
          Numbers step(system.scale().size());
          system.solve({in, in + step.size()}, step, rtol, true);
          std::copy(step.begin(), step.end(), out);
        });
      });
}

}  // namespace minmax
