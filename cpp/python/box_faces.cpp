// The linear solves for the derivatives of solutions, which _core_baseline.pyi documents.
#include "../box/batch.hpp"
#include "../box/face_system.hpp"
#include "member_sets.hpp"

namespace minmax {
namespace {

// A root may be that of a decreasing F, but the factors are made for a monotone matrix.
bool is_decreasing(Jacobian& K) {
  Numbers probe = irregular(K.size(), K.size()), image(K.size());
  K.multiply(probe.data(), image.data());
  return dot(probe, image) < 0;
}

class Derivative {
 public:
  Derivative(const Lifting& lifting, const BlockMatrix& J, const Numbers& w, const Numbers& units,
             bool is_transposed)
      : K_(lifting.folded_jacobian(w, J, nullptr)) {
    if (K_->size() == J.size && is_decreasing(*K_)) {
      K_ = lifting.folded_jacobian(w, scaled(J, -1), nullptr), sign_ = -1;
    }
    system_.emplace(*K_, J.size, units, is_transposed);
  }

  // Solves for each vector of `right`, and returns the first error that is not 0.
  double solve(const double* right, Index sides, double* solutions) {
    const Index n = K_->size();
    Numbers b(n), x;
    for (Index side = 0; side < sides; ++side, right += n, solutions += n) {
      for (Index i = 0; i < n; ++i) b[i] = sign_ * right[i];
      if (!(length(b) < kInfinity)) {  // the caller's NaN is passed on
        std::fill_n(solutions, n, std::nan(""));
      } else if (const double error = system_->solve(b, x); error != 0) {
        return error;
      } else {
        std::copy(x.begin(), x.end(), solutions);
      }
    }
    return 0;
  }

 private:
  std::unique_ptr<Jacobian> K_;
  std::optional<FaceSystem> system_;
  double sign_ = 1;
};

class FaceSystems {
 public:
  FaceSystems(const Lifting& lifting, const Contiguous& numbers, const Contiguous& w,
              const py::object& J, const Contiguous& units, bool is_transposed)
      : sets_(lifting, numbers),
        w_(numbers_of(w, sets_.count() * sets_.order())),
        units_(numbers_of(units, w_.size())),
        is_transposed_(is_transposed) {
    const Index d = sets_.dim();
    if (!py::isinstance<py::tuple>(J)) {
      data_of(stack_ = J, sets_.count() * d * d);
    } else if (blocks_.emplace(J).matrix.size != d || sets_.count() != 1) {
      throw py::value_error("J has the wrong order");
    }
  }

  py::tuple solve(const Contiguous& right) {
    const Index count = sets_.count(), d = sets_.dim(), n = sets_.order();
    const Index sides = right.ndim() == 3 ? right.shape(1) : 1;
    const double *b = data_of(right, count * sides * n), *matrices = stack_.data();
    Array solutions({count, sides, n}), errors(count);
    double *x = solutions.mutable_data(), *error = errors.mutable_data();
    {
      const ReleasedGil released;
      if (blocks_ && !kept_) kept_ = derivative(0, blocks_->matrix);
      if (blocks_) *error = kept_->solve(b, sides, x);
      for_each_member(blocks_ ? 0 : count, d, [&](Index k) {
        const Block J = Block::dense({matrices + k * d * d, d, d, d, 1}, 0, 0, 1, 0);
        const StridedView view = (is_transposed_ ? J.flipped() : J).values;
        const BlockMatrix own{d, {Block::dense(view, 0, 0, 1, 0)}, {}, 0, 0, {}};
        error[k] = derivative(k, own)->solve(b + k * sides * n, sides, x + k * sides * n);
      });
    }
    return py::make_tuple(solutions, errors);
  }

 private:
  std::unique_ptr<Derivative> derivative(Index k, const BlockMatrix& J) const {
    const auto row = [k, n = sets_.order()](const Numbers& all) {
      return Numbers(all.begin() + k * n, all.begin() + (k + 1) * n);
    };
    return std::make_unique<Derivative>(sets_[k], J, row(w_), row(units_), is_transposed_);
  }

  const MemberSets sets_;
  const Numbers w_, units_;
  const bool is_transposed_;
  Contiguous stack_;
  std::optional<PythonBlocks> blocks_;
  std::unique_ptr<Derivative> kept_;
};

}  // namespace

void define_faces(py::module_& m) {
  m.attr("LEAST_JACOBIAN_DISTANCE") = kSettings.least_jacobian_distance;
  py::class_<FaceSystems>(m, "FaceSystems", py::module_local())
      .def(py::init<const Lifting&, const Contiguous&, const Contiguous&, const py::object&,
                    const Contiguous&, bool>(),
           py::keep_alive<1, 2>(), py::keep_alive<1, 5>())
      .def("solve", &FaceSystems::solve);
  m.def("rows_of_multipliers", [](const Lifting& L) {
    return py::make_tuple(ContiguousOf<Index>(L.rows().size(), L.rows().data()),
                          array_of(L.lengths()));
  });
}

}  // namespace minmax
