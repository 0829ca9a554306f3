// Jacobians behind "factor J + D, solve", which _core_baseline.pyi documents.
#include "box_blocks.hpp"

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

py::object eliminated(const py::tuple& description) {
  JacobianHandle made{std::make_unique<PythonBlocks>(description), nullptr};
  {
    const ReleasedGil released;
    made.jacobian = eliminated_jacobian(made.blocks->matrix, nullptr);
    if (made.jacobian) made.jacobian->forgo_coarse_factors();
  }
  return made.jacobian ? py::cast(std::move(made)) : py::none();
}

std::unique_ptr<ShiftedSystem> factored(JacobianHandle& J, const Contiguous& unit,
                                        const Contiguous& D, double damping) {
  const Numbers sizes = numbers_of(unit, J.jacobian->size()), added = numbers_of(D, sizes.size());
  const ReleasedGil released;
  auto system = std::make_unique<ShiftedSystem>();
  system->factor(*J.jacobian, sizes, added, damping);
  return system;
}

// Runs write(input, output) on vectors of `size` numbers, without the GIL.
template <class Write>
Array transformed(const Contiguous& vector, Index size, Write write) {
  const Numbers input = numbers_of(vector, size);
  Numbers output(size);
  {
    const ReleasedGil released;
    write(input, output);
  }
  return array_of(output);
}

}  // namespace

void define_jacobians(py::module_& m) {
  py::class_<JacobianHandle>(m, "Jacobian", py::module_local())
      .def_property_readonly("gain", [](JacobianHandle& J) { return J.jacobian->gain(); })
      .def_property_readonly("solve_cost",
                             [](JacobianHandle& J) { return J.jacobian->solve_cost(); })
      .def_property_readonly("cost_in_solves",
                             [](JacobianHandle& J) { return J.jacobian->cost_in_solves(); })
      .def_property_readonly("path",
                             [](JacobianHandle& J) { return kPathNames[int(J.jacobian->path())]; })
      .def_property_readonly("order",
                             [](JacobianHandle& J) { return J.jacobian->factored_order(); })
      .def("diagonal", [](JacobianHandle& J) { return array_of(J.jacobian->diagonal()); })
      .def("multiply", [](JacobianHandle& J, const Contiguous& x) {
        return transformed(x, J.jacobian->size(), [&](const Numbers& in, Numbers& out) {
          J.jacobian->multiply(in.data(), out.data());
        });
      });
  m.def("eliminated_jacobian", &eliminated);
  py::class_<ShiftedSystem>(m, "ShiftedSystem", py::module_local())
      .def(py::init(&factored), py::keep_alive<1, 2>())
      .def("step", [](ShiftedSystem& system, const Contiguous& force, double rtol) {
        return transformed(force, system.scale().size(), [&](const Numbers& in, Numbers& out) {
          rtol < 1 ? void(system.solve(in, out, rtol, true)) : system.solve_roughly(in, out);
        });
      });
}

}  // namespace minmax
