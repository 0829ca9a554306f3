// A batch of small constrained problems, which _core_baseline.pyi documents.
#include "../box/batch.hpp"
#include "member_sets.hpp"

namespace minmax {
namespace {

class BatchHandle {
 public:
  BatchHandle(const Lifting& lifting, const Contiguous& numbers,
              const ContiguousOf<Index>& multipliers, const Contiguous& z0, double tol,
              int max_iter)
      : sets_(lifting, numbers),
        d_(lifting.dim()),
        settings_{tol, max_iter, {multipliers.data(), multipliers.data() + multipliers.size()}} {
    for (const Index i : settings_.multipliers) {
      if (i < 0 || i >= d_) throw py::value_error("a multiplier is out of range");
    }
    const double* starts = data_of(z0, sets_.count() * d_);
    for (Index k = 0; k < sets_.count(); ++k) {
      members_.emplace_back(sets_[k], starts + k * d_, settings_);
    }
  }

  py::tuple waiting(int need) const {
    const std::vector<Index> rows = rows_with(need);
    Array z({Index(rows.size()), d_});
    double* points = z.mutable_data();
    for (const Index row : rows) points = std::copy_n(members_[row].z(), d_, points);
    return py::make_tuple(ContiguousOf<Index>(rows.size(), rows.data()), z);
  }

  void take(int need, const Contiguous& given) {
    const std::vector<Index> rows = rows_with(need);
    const bool is_value = Member::Need(need) == Member::Need::kValue;
    const Index each = is_value ? d_ : d_ * d_;
    const double* data = data_of(given, rows.size() * each);
    const ReleasedGil released;
    for_each_member(rows.size(), sets_.order(), [&](Index k) {
      Member& member = members_[rows[k]];
      is_value ? member.take_value(data + k * each) : member.take_jacobian(data + k * each);
    });
  }

  py::tuple results() const {
    const Index count = sets_.count(), n = sets_.order();
    Array w({count, n}), F({count, d_}), affine_from({count, d_}), residuals(count);
    ContiguousOf<Index> steps(count);
    for (Index k = 0; k < count; ++k) {
      std::copy_n(members_[k].best_point().data(), n, w.mutable_data() + k * n);
      std::copy_n(members_[k].best_F().data(), d_, F.mutable_data() + k * d_);
      const Numbers& from = members_[k].affine_from();
      double* row = affine_from.mutable_data() + k * d_;
      std::fill(std::copy(from.begin(), from.end(), row), row + d_, std::nan(""));
      residuals.mutable_data()[k] = members_[k].best_residual();
      steps.mutable_data()[k] = members_[k].steps();
    }
    return py::make_tuple(w, F, residuals, steps, affine_from);
  }

 private:
  std::vector<Index> rows_with(int number) const {
    const auto need = Member::Need(number);
    if (need != Member::Need::kValue && need != Member::Need::kJacobian) {
      throw py::value_error("a member needs a value or a Jacobian");
    }
    std::vector<Index> rows;
    for (Index k = 0; k < sets_.count(); ++k) {
      if (members_[k].need() == need) rows.push_back(k);
    }
    return rows;
  }

  const MemberSets sets_;
  const Index d_;
  const Member::Settings settings_;
  std::deque<Member> members_;
};

py::tuple evaluate_lifted(const Lifting& lifting, const Contiguous& numbers, const Contiguous& w,
                          const Contiguous& F) {
  const MemberSets sets(lifting, numbers);
  const Index count = sets.count(), d = sets.dim(), n = sets.order();
  const double *points = data_of(w, count * n), *values = data_of(F, count * d);
  Array G({count, n}), residuals(count);
  Numbers point, value;
  for (Index k = 0; k < count; ++k) {
    point.assign(points + k * n, points + (k + 1) * n);
    sets[k].evaluate(point, values + k * d, value);
    residuals.mutable_data()[k] = sets[k].residual(point, values + k * d, value);
    std::copy_n(value.data(), n, G.mutable_data() + k * n);
  }
  return py::make_tuple(G, residuals);
}

}  // namespace

void define_batch(py::module_& m) {
  py::class_<BatchHandle>(m, "BoxBatch", py::module_local())
      .def(py::init<const Lifting&, const Contiguous&, const ContiguousOf<Index>&,
                    const Contiguous&, double, int>(),
           py::keep_alive<1, 2>())
      .def("waiting", &BatchHandle::waiting)
      .def("take", &BatchHandle::take)
      .def("results", &BatchHandle::results);
  m.def("evaluate_lifted", &evaluate_lifted);
}

}  // namespace minmax
