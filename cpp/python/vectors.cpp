// Measures of vectors. The loop calls norm, distance and dot many times a step, so those skip
// pybind11's dispatch.
#include "../core/lengths.hpp"
#include "arrays.hpp"

namespace minmax {
namespace {

using Reduce = double (*)(const double*, const double*, Index);

// Set at import. Making it releases the GIL, so a local static's guard could deadlock two threads.
PyObject* float64 = nullptr;

Contiguous as_contiguous(PyObject* object) {
  using Api = pybind11::detail::npy_api;
  constexpr int kFlags = Api::NPY_ARRAY_C_CONTIGUOUS_ | Api::NPY_ARRAY_ALIGNED_;
  const auto* array = pybind11::detail::array_proxy(object);
  if (Py_TYPE(object) == Api::get().PyArray_Type_ && array->descr == float64 &&
      (array->flags & kFlags) == kFlags) {
    return pybind11::reinterpret_borrow<Contiguous>(object);
  }
  return Contiguous(pybind11::reinterpret_borrow<pybind11::object>(object)).attr("copy")();
}

template <Reduce reduce, int kCount>
PyObject* reduced(PyObject*, PyObject* const* arguments, Py_ssize_t count) {
  try {
    if (count != kCount) throw pybind11::type_error("wrong number of vectors");
    const Contiguous a = as_contiguous(arguments[0]);
    if (kCount == 1) return PyFloat_FromDouble(reduce(a.data(), nullptr, a.size()));
    const Contiguous b = as_contiguous(arguments[kCount - 1]);
    return PyFloat_FromDouble(reduce(a.data(), data_of(b, a.size()), a.size()));
  } catch (const std::exception&) {
    pybind11::detail::try_translate_exceptions();
    return nullptr;
  }
}

template <Reduce reduce, int kCount>
PyMethodDef method(const char* name) {
  const auto function = reinterpret_cast<void (*)()>(&reduced<reduce, kCount>);
  return {name, reinterpret_cast<PyCFunction>(function), METH_FASTCALL, nullptr};
}

std::tuple<double, double, double, double, double> lengths(pybind11::handle z_,
                                                           pybind11::handle start,
                                                           pybind11::handle before, Index primal,
                                                           double fall, bool is_doubted) {
  const Contiguous z = as_contiguous(z_.ptr()), a = as_contiguous(start.ptr()),
                   b = as_contiguous(before.ptr());
  if (primal < 0 || primal > z.size()) throw pybind11::value_error("primal is out of range");
  const Lengths found(z.data(), data_of(a, z.size()), data_of(b, z.size()), primal, fall,
                      is_doubted);
  return {found.trusted, found.own, found.size, found.moved, found.step};
}

Array stacked_lengths(const Contiguous& z, const Contiguous& starts, const Contiguous& first_values,
                      const Contiguous& residuals, Index primal, double doubted_force) {
  const Index count = residuals.size(), d = z.shape(1);
  if (primal < 0 || primal > d) throw pybind11::value_error("primal is out of range");
  const double *points = data_of(z, count * d), *from = data_of(starts, count * d),
               *F = data_of(first_values, count * d);
  Array result({Index(3), count});
  for (Index k = 0; k < count; ++k, points += d, from += d, F += d) {
    const double first = distance(F, nullptr, primal),
                 fall = std::fmin(residuals.data()[k] / first, 1);
    const Lengths found(points, from, from, primal, fall, first < doubted_force);
    const bool is_telling = found.moved <= 2 * found.own && found.trusted > 0;
    double* column = result.mutable_data() + k;
    column[0] = found.trusted, column[count] = found.size;
    column[2 * count] =
        is_telling ? first * found.trusted / std::max(found.moved, found.trusted) : 0;
  }
  return result;
}

}  // namespace

void define_vector_functions(pybind11::module_& m) {
  float64 = pybind11::dtype::of<double>().release().ptr();
  static PyMethodDef methods[] = {
      method<distance, 1>("norm"), method<distance, 2>("distance"), method<dot, 2>("dot"), {}};
  if (PyModule_AddFunctions(m.ptr(), methods) != 0) throw pybind11::error_already_set();
  m.def("lengths", &lengths);
  m.def("stacked_lengths", &stacked_lengths);
}

}  // namespace minmax
