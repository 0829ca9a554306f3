// The modules _core_*, which _core_baseline.pyi documents. Arithmetic runs with the GIL released.
// No object here holds a Python callable beyond one call, so none can hide a reference cycle.
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>
#include <string>
#include <tuple>
#include <vector>

#include "../core/interface.hpp"
#include "../core/lapack.hpp"
#include "../core/threads.hpp"
#include "steps.hpp"

namespace py = pybind11;

namespace minmax {
namespace {

Path dense_path(const std::string& name) {
  for (const Path path : {Path::kLu, Path::kHessenberg, Path::kSchur}) {
    if (name == kPathNames[static_cast<int>(path)]) return path;
  }
  throw py::value_error("no dense path is named " + name);
}

// Whether `object` is a plain, aligned and contiguous float64 array, which we can read in place.
bool is_ready(py::handle object, int dimensions) {
  using Api = py::detail::npy_api;
  if (Py_TYPE(object.ptr()) != Api::get().PyArray_Type_ || !Array::check_(object)) return false;
  const auto array = py::reinterpret_borrow<py::array>(object);
  return array.ndim() == dimensions && array.size() > 0 &&
         array.flags() & Api::NPY_ARRAY_ALIGNED_ &&
         array.flags() & (py::array::c_style | py::array::f_style);
}

bool is_ready_matrix(py::handle object) {
  if (!is_ready(object, 2)) return false;
  const auto J = py::reinterpret_borrow<py::array>(object);
  return J.shape(0) == J.shape(1) && J.shape(0) <= kLargestDenseSize;
}

SquareView view_of(py::handle object) {
  if (!is_ready_matrix(object)) throw py::value_error("J must be a contiguous float64 square");
  const auto J = py::reinterpret_borrow<Array>(object);
  return {J.data(), J.shape(0), (J.flags() & py::array::f_style) == 0};
}

// The whole of a dense solve_subproblem, or None if the arguments need conversion or an error.
py::object solve_if_ready(py::handle F, py::handle J, double rho, double kappa, bool wants_schur,
                          Index largest_size) {
  if (!is_ready(F, 1) || !is_ready_matrix(J) || !(rho > 0 && 6 * rho < kInfinity))
    return py::none();
  const auto value = py::reinterpret_borrow<Contiguous>(F);
  const SquareView view = view_of(J);
  if (value.size() != view.size || view.size > largest_size) return py::none();
  std::optional<Outcome> outcome;
  const py::tuple result = solve_without_gil(value, view.size, [&](StepVectors vectors) {
    outcome =
        solve_dense(view, wants_schur ? Path::kSchur : Path::kLu, {6 * rho, 0, kappa}, vectors);
    return outcome.value_or(Outcome(Path::kLu));
  });
  return outcome ? py::object(result) : py::none();
}

// −(J + σI)⁻¹F by the current factors, or None if there are none.
py::object apply_factors(DenseHandle& solver, const Contiguous& F) {
  Array dz(solver.size());
  const StepVectors vectors{data_of(F, dz.size()), dz.mutable_data(), dz.size()};
  const bool has_factors = [&] {
    const ReleasedGil released;
    return solver.apply_factors(vectors);
  }();
  return has_factors ? py::object(dz) : py::none();
}

class PythonProducts final : public Products {
 public:
  PythonProducts(py::handle multiply, py::handle precondition, Index size)
      : multiply_(multiply), precondition_(precondition), size_(size) {}

  void multiply(const double* x, double* product) override {
    check_for_interrupt();
    apply(multiply_, size_, x, product);
  }
  bool has_preconditioner() const override { return !precondition_.is_none(); }
  void precondition(double shift, const double* x, double* result) override {
    apply(precondition_, size_, x, result, shift);
  }

 private:
  py::handle multiply_, precondition_;
  Index size_;
};

py::tuple krylov_step(py::handle multiply, py::handle precondition, double norm_J,
                      const Contiguous& F, const RequestFields& request, int max_products) {
  PythonProducts J(multiply, precondition, F.size());
  const py::tuple step = solve_without_gil(F, F.size(), [&](StepVectors vectors) {
    return solve_by_products(J, norm_J, max_products, request_of(request), vectors);
  });
  return py::make_tuple(step, norm_J);
}

Array strided_product(const Array& B, const Contiguous& x) {
  const StridedView view = strided_view(B);
  Array product(view.height);
  multiply(view, data_of(x, view.width), product.mutable_data());
  return product;
}

py::tuple stacked_steps(const Contiguous& F, const Contiguous& J, const py::object& weights,
                        double damping, double kappa, double rtol, const std::string& path) {
  if (F.ndim() != 2 || F.shape(1) < 1 || F.shape(1) > kLargestDenseSize) {
    throw py::value_error("F must be a stack of vectors");
  }
  const Index count = F.shape(0), size = F.shape(1);
  const Contiguous given = weights.is_none() ? Contiguous() : Contiguous(weights);
  Array dz({count, size});
  const Path chosen = dense_path(path);
  std::vector<Outcome> outcomes(count, Outcome(chosen));
  const Stack stack{count,
                    size,
                    F.data(),
                    data_of(J, count * size * size),
                    weights.is_none() ? nullptr : data_of(given, count),
                    damping,
                    kappa,
                    rtol,
                    dz.mutable_data(),
                    outcomes.data()};
  {
    const ReleasedGil released;
    solve_stack(stack, chosen);
  }
  return py::make_tuple(dz, table_of(outcomes));
}

std::vector<std::string> runnable_variants() {
  std::vector<std::string> variants{"baseline"};
#if defined(__x86_64__)
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return variants;
  variants.push_back("avx2");
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512vl")) {
    variants.push_back("avx512");
  }
#endif
  return variants;
}

}  // namespace

namespace sparse {
void define_sparse(py::module_& m);
}
void define_vector_functions(py::module_& m);
void define_jacobians(py::module_& m);
void define_constraints(py::module_& m);

void define_module(py::module_& m) {
  m.attr("eigen_version") = eigen_version();
  m.attr("compiler") = MINMAX_COMPILER;
  m.def("runnable_variants", [] {
    py::list names;
    for (const std::string& name : runnable_variants()) names.append(name);
    return names;
  });
  m.def("has_lapack", [] { return find_lapack() != nullptr; });
  m.def("set_thread_limit", &set_thread_limit);
  m.def("solve_if_ready", &solve_if_ready);
  m.def("stacked_steps", &stacked_steps);
  define_vector_functions(m);
  define_jacobians(m);
  define_constraints(m);
  sparse::define_sparse(m);
  m.def("krylov_step", &krylov_step);
  m.def("multiply", &strided_product);

  py::class_<DenseHandle>(m, "DenseSolver", py::module_local())
      .def(py::init([](py::handle J, const std::string& path) {
             const SquareView view = view_of(J);
             const Path chosen = dense_path(path);
             const ReleasedGil released;
             return std::make_unique<DenseHandle>(view, chosen);
           }),
           py::keep_alive<1, 2>())
      .def_property_readonly("norm", &DenseHandle::norm)
      .def("reduce", &DenseHandle::reduce, py::call_guard<ReleasedGil>())
      .def("learn_from", &DenseHandle::learn_from)
      .def("multiply",
           [](const DenseHandle& solver, const Contiguous& x) {
             Array product(solver.size());
             solver.multiply(data_of(x, product.size()), product.mutable_data());
             return product;
           })
      .def("apply_factors", &apply_factors)
      .def("phi",
           [](DenseHandle& solver, const Contiguous& F, double weight, double shift) {
             const double* value = data_of(F, solver.size());
             const ReleasedGil released;
             return solver.phi({weight, shift}, value);
           })
      .def("solve", [](DenseHandle& solver, const Contiguous& F, const RequestFields& request) {
        return solve_without_gil(F, solver.size(), [&](StepVectors vectors) {
          return solver.solve(request_of(request), vectors);
        });
      });
}

}  // namespace minmax

// Each module file is linked with one build of the core, and Python calls the entry of its name.
PYBIND11_MODULE(_core_baseline, m) { minmax::define_module(m); }
PYBIND11_MODULE(_core_avx2, m) { minmax::define_module(m); }
PYBIND11_MODULE(_core_avx512, m) { minmax::define_module(m); }
