// Linear solves on the faces of a set, which _core_baseline.pyi documents.
#include "../box/batch.hpp"
#include "../box/face_system.hpp"
#include "member_sets.hpp"

namespace minmax {
namespace {

py::tuple solve_on_faces(const Lifting& lifting, const Contiguous& numbers, const Contiguous& w,
                         const Contiguous& J, const Contiguous& units, const Contiguous& right,
                         bool is_transposed) {
  const MemberSets sets(lifting, numbers);
  const Index count = sets.count(), d = sets.dim(), n = sets.order();
  const Index sides = right.ndim() == 3 ? right.shape(1) : 1;
  const double *points = data_of(w, count * n), *matrices = data_of(J, count * d * d);
  const double *scales = data_of(units, count * n), *b = data_of(right, count * sides * n);
  Array solutions({count, sides, n});
  ContiguousOf<bool> is_accurate(count);
  double* x = solutions.mutable_data();
  bool* flags = is_accurate.mutable_data();
  {
    const ReleasedGil released;
    for_each_member(count, d, [&](Index k) {
      FaceSystem system(sets[k], points + k * n, matrices + k * d * d, scales + k * n,
                        is_transposed);
      flags[k] = true;
      for (Index j = k * sides; j < (k + 1) * sides; ++j) {
        flags[k] &= system.solve(b + j * n, x + j * n);
      }
    });
  }
  return py::make_tuple(solutions, is_accurate);
}

}  // namespace

void define_faces(py::module_& m) {
  m.def("solve_on_faces", &solve_on_faces);
  m.def("rows_of_multipliers", [](const Lifting& L) {
    return py::make_tuple(ContiguousOf<Index>(L.rows().size(), L.rows().data()),
                          array_of(L.lengths()));
  });
}

}  // namespace minmax
