// Sparse matrices and their factors, which _core_baseline.pyi documents.
#include "../sparse/colouring.hpp"
#include "../sparse/factors.hpp"
#include "../sparse/substitution.hpp"
#include "calls.hpp"
#include "compressed.hpp"

namespace py = pybind11;

namespace minmax::sparse {
namespace {

// Calls a function of _linear/sparse_lu.py.
template <class... Arguments>
py::object call_sparse_lu(const char* name, Arguments... arguments) {
  const auto load = [] { return PyImport_ImportModule("newton_minmax_ext._linear.sparse_lu"); };
  return call(checked(or_park(load)).attr(name), py::make_tuple(arguments...));
}

template <class T>
py::array_t<T> copy_of(const std::vector<T>& items) {
  return py::array_t<T>(items.size(), items.data());
}

// SuperLU's factors, in SciPy's arrays.
struct Pivoted {
  Compressed lower, upper;
  Contiguous row_scales;
  Integers row_places, column_places;
};

// The factors by themselves, for their tests and benchmarks.
void define_factors(py::module_& m) {
  py::class_<Matrix>(m, "SparseMatrix", py::module_local())
      .def(py::init([](py::handle given, int size, const Matrix* earlier) {
        const Compressed rows(given, size);
        if (size < 1 || rows.height() != size) throw py::value_error("J must be square");
        return Matrix(size, {rows.block()}, earlier ? earlier->pattern : nullptr);
      }));
  py::class_<Analysis, std::shared_ptr<Analysis>>(m, "SparseAnalysis", py::module_local())
      .def(py::init([](const Matrix& A, double most_entries) {
        const ReleasedGil released;
        return std::make_shared<Analysis>(A.pattern, most_entries);
      }))
      .def_readonly("entries", &Analysis::entries)
      .def_readonly("operations", &Analysis::operations);
  py::class_<Factors>(m, "SparseFactors", py::module_local())
      .def(py::init<std::shared_ptr<Analysis>, bool>())
      .def("factor", &Factors::factor, py::call_guard<ReleasedGil>())
      .def_property_readonly("is_symmetric", &Factors::is_symmetric)
      .def("solve", [](Factors& factors, const Contiguous& b) {
        if (!factors.is_factored()) throw py::value_error("there are no factors");
        Array x(factors.size());
        factors.solve(data_of(b, x.size()), x.mutable_data());
        return x;
      });
}

}  // namespace

bool may_pivot(double entries, double nanoseconds) {
  const HeldGil gil;
  return call_sparse_lu("may_pivot", entries, 1e-9 * nanoseconds).cast<bool>();
}

std::function<void(const double* b, double* x)> with_pivots(const Matrix& A, double shift) {
  const HeldGil gil;
  const Pattern& p = *A.pattern;
  const py::object made = call_sparse_lu("with_pivots", copy_of(A.values), copy_of(p.columns),
                                         copy_of(p.starts), shift);
  if (made.is_none()) return nullptr;
  const py::tuple parts = made;
  const int n = p.size;
  const std::shared_ptr<Pivoted> lu(new Pivoted{{parts[0], n},
                                                {parts[1], n},
                                                Contiguous(parts[2]),
                                                Integers(parts[3]),
                                                Integers(parts[4])},
                                    [](Pivoted* old) {
                                      const HeldGil held;
                                      delete old;
                                    });
  return [lu, n](const double* b, double* x) {
    const int *rows = lu->row_places.data(), *columns = lu->column_places.data();
    std::vector<double> y(n);
    for (int i = 0; i < n; ++i) y[rows[i]] = lu->row_scales.data()[i] * b[i];
    solve_triangle(lu->lower.block(), true, y.data());
    solve_triangle(lu->upper.block(), false, y.data());
    for (int i = 0; i < n; ++i) x[i] = y[columns[i]];
  };
}

void define_sparse(py::module_& m) {
  define_factors(m);
  m.def("colour_columns", [](py::handle by_rows, py::handle by_columns, int size) {
    const Compressed rows(by_rows, size), columns(by_columns, size);
    if (rows.height() != size || columns.height() != size) {
      throw py::value_error("the pattern must be square");
    }
    const std::vector<int> colours = colour_columns(rows.block(), columns.block());
    return Integers(size, colours.data());
  });
  m.def("set_memory_limit", &set_memory_limit);
  m.def("thread_storage", [] { return py::reinterpret_borrow<py::dict>(PyThreadState_GetDict()); });
}

}  // namespace minmax::sparse
