// Feasible sets, and the steps in them, which _core_baseline.pyi documents.
#include "../box/batch.hpp"
#include "../box/subproblem.hpp"
#include "box_blocks.hpp"

namespace minmax {
namespace {

using Places = ContiguousOf<Index>;

// Each row of `variables` is a simplex, or a ball if there are `centers`.
void add_groups(FeasibleSet& set, const Places& variables, const Contiguous& sizes,
                const Contiguous* centers) {
  const Index width = variables.ndim() ? variables.shape(variables.ndim() - 1) : 0;
  const Index* first = variables.data();
  const auto is_outside = [&](Index i) { return i < 0 || i >= set.dim(); };
  if (width == 0 || std::any_of(first, first + variables.size(), is_outside)) {
    throw py::value_error("a set has no variables, or one out of range");
  }
  const Index count = variables.size() / width;
  const double* size = data_of(sizes, sizes.size() == 1 ? 1 : count);
  for (Index g = 0; g < count; ++g, size += sizes.size() > 1) {
    if (!centers) set.add_simplex(first + g * width, width, *size);
    if (centers)
      set.add_ball(first + g * width, width, data_of(*centers, variables.size()) + g * width,
                   *size);
  }
}

// The items are the four kinds of tuple in _constraints/reading.py.
std::unique_ptr<Lifting> lifting_of(const py::list& items, Index dim_x, Index dim) {
  FeasibleSet set(dim_x, dim);
  for (const py::handle object : items) {
    const auto item = py::reinterpret_borrow<py::tuple>(object);
    if (!PySlice_Check(item[0].ptr())) {
      const Contiguous centers = item.size() == 3 ? Contiguous(item[1]) : Contiguous();
      add_groups(set, Places(item[0]), Contiguous(item[item.size() - 1]),
                 item.size() == 3 ? &centers : nullptr);
      continue;
    }
    const Index first = item[0].attr("start").cast<Index>();
    const Contiguous lower(item[item.size() - 2]), upper(item[item.size() - 1]);
    if (item.size() == 3) {
      if (first < 0 || first + lower.size() > dim) throw py::value_error("a bound is out of range");
      set.add_limits(first, lower.size(), lower.data(), data_of(upper, lower.size()));
    } else {
      BlockReader reader;
      const Block rows = reader.read(item[1], dim, 0, first, 0, 0);
      set.add_rows(rows, data_of(lower, rows.values.height), data_of(upper, rows.values.height));
    }
  }
  set.finish();
  return std::make_unique<Lifting>(std::move(set));
}

py::tuple arrays_of(const Box& box) {
  return py::make_tuple(array_of(box.lower), array_of(box.upper));
}

py::tuple arrays_of(const SparseRows& rows) {
  using sparse::Integers;
  return py::make_tuple(array_of(rows.values), Integers(rows.columns.size(), rows.columns.data()),
                        Integers(rows.starts.size(), rows.starts.data()));
}

py::tuple evaluated(const Lifting& lifting, const Contiguous& point, const Contiguous& value) {
  const Numbers w = numbers_of(point, lifting.folded_box().size());
  const double* F = data_of(value, lifting.dim());
  Numbers G;
  lifting.evaluate(w, F, G);
  return py::make_tuple(array_of(G), lifting.residual(w, F, G));
}

Array multipliers_of(const Lifting& lifting, const Contiguous& w, const Contiguous& G) {
  Array entries(lifting.set().entries());
  const Index n = lifting.folded_box().size();
  lifting.write_multipliers(numbers_of(w, n), numbers_of(G, n), entries.mutable_data());
  return entries;
}

// The fields of a SubproblemResult, with the multipliers appended to dz.
py::tuple step_in_set(const Lifting& lifting, const py::tuple& description, const Contiguous& z,
                      const Contiguous& F, const RequestFields& request, const py::object& guess) {
  const PythonBlocks J(description);
  if (J.matrix.size != lifting.dim()) throw py::value_error("J has the wrong order");
  SetVectors vectors{data_of(z, lifting.dim()), data_of(F, lifting.dim()), {}};
  if (!guess.is_none()) vectors.step = numbers_of(guess, lifting.folded_box().size());
  const Outcome outcome = [&] {
    const ReleasedGil released;
    return solve_in_set(lifting, J.matrix, request_of(request), vectors);
  }();
  return fields(array_of(vectors.step), outcome);
}

py::tuple stacked_steps_in_set(const Lifting& lifting, const Contiguous& z, const Contiguous& F,
                               const Contiguous& J, const Contiguous& weights, double kappa) {
  const Index count = weights.size(), d = lifting.dim();
  const double *origins = data_of(z, count * d), *values = data_of(F, count * d);
  const double *matrices = data_of(J, count * d * d), *weight = weights.data();
  Array steps({count, d});
  double* dz = steps.mutable_data();
  std::vector<Outcome> outcomes(count, Outcome(Path::kLu));
  {
    const ReleasedGil released;
    for_each_member(count, 3 * lifting.folded_box().size(), [&](Index k) {
      SetVectors vectors{origins + k * d, values + k * d, {}};
      const double* matrix = matrices + k * d * d;
      std::fill_n(dz + k * d, d, kNoShift);
      if (!(distance(matrix, nullptr, d * d) + distance(vectors.F, vectors.z, d) < kInfinity))
        return;
      const BlockMatrix own{d, {Block::dense({matrix, d, d, d, 1}, 0, 0, 1, 0)}, {}, 0, 0, {}};
      outcomes[k] = solve_in_set(lifting, own, {weight[k], 0, kappa}, vectors);
      std::copy_n(vectors.step.begin(), d, dz + k * d);
    });
  }
  return py::make_tuple(steps, table_of(outcomes));
}

Array projected(const Lifting& lifting, const Contiguous& point, const Contiguous& force) {
  if (!lifting.projection()) throw py::value_error("the set has no direct projection");
  const double* z = data_of(point, lifting.dim());
  Multipliers found{{}, Numbers(lifting.set().simplices), {}};
  Numbers end;
  lifting.projection()->step(z, data_of(force, lifting.dim()), end, found);
  for (Index i = 0; i < lifting.dim(); ++i) end[i] = lifting.box().clip(i, z[i] + end[i]);
  return array_of(end);
}

void define_lifting(py::module_& m) {
  py::class_<Lifting>(m, "Lifting", py::module_local())
      .def(py::init(&lifting_of))
      .def_property_readonly("has_projection",
                             [](const Lifting& L) { return L.projection().has_value(); })
      .def_property_readonly("has_evident_conflict",
                             [](const Lifting& L) { return L.set().has_evident_conflict(); })
      .def("box", [](const Lifting& L) { return arrays_of(L.folded_box()); })
      .def("units",
           [](const Lifting& L) {
             return Array(L.folded_box().size(), L.measure().of_force.data());
           })
      .def("rows",
           [](const Lifting& L) {
             return py::make_tuple(arrays_of(L.set().A), arrays_of(L.set().row_limits),
                                   L.set().simplices);
           })
      .def("balls",
           [](const Lifting& L) {
             return py::make_tuple(arrays_of(L.set().balls), array_of(L.set().radii));
           })
      .def("first_point",
           [](const Lifting& L, const Contiguous& z) {
             return array_of(L.first_point(data_of(z, L.dim())));
           })
      .def("lifted",
           [](const Lifting& L, const Contiguous& z, const Contiguous& F,
              const py::object& entries) {
             const Numbers given =
                 entries.is_none() ? Numbers() : numbers_of(entries, L.set().entries());
             Numbers step;
             return array_of(L.lifted(data_of(z, L.dim()), data_of(F, L.dim()),
                                      given.empty() ? nullptr : given.data(), step));
           })
      .def("projected", &projected)
      .def("evaluate", &evaluated)
      .def("multipliers", &multipliers_of)
      .def("step", &step_in_set)
      .def("stacked_steps", &stacked_steps_in_set);
}

}  // namespace

void define_batch(py::module_& m);
void define_faces(py::module_& m);

void define_constraints(py::module_& m) {
  define_lifting(m);
  define_batch(m);
  define_faces(m);
}

}  // namespace minmax
