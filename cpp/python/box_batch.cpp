// A batch of constrained problems, which _core_baseline.pyi documents.
#include "../box/batch.hpp"
#include "../box/member.hpp"
#include "member_sets.hpp"

namespace minmax {
namespace {

using Need = Member::Need;

class Batch {
 public:
  using Fields =
      std::tuple<double, Index, Index, bool, bool, bool, bool, bool, bool, bool, bool, bool>;

  Batch(const Lifting& lifting, const Contiguous& numbers, const Contiguous& z0,
        const py::object& entries, const Fields& fields)
      : options(std::apply([](auto... field) { return Member::Options{field...}; }, fields)),
        sets_(lifting, numbers),
        d_(lifting.dim()),
        needs_(sets_.count(), Need::kReport) {
    if (options.nonlinear_rows < 0 || options.nonlinear_rows >= d_) {
      throw py::value_error("the number of nonlinear rows is out of range");
    }
    const double* starts = data_of(z0, sets_.count() * d_);
    const Numbers known =
        entries.is_none() ? Numbers() : numbers_of(entries, lifting.set().entries());
    for (Index k = 0; k < sets_.count(); ++k) {
      members_.emplace_back(sets_[k], options, starts + k * d_,
                            known.empty() ? nullptr : known.data());
      asking_.push_back(k);
    }
  }

  py::tuple next(const py::object& answer) {
    if (need_ == Need::kJacobian && !py::isinstance<py::array>(answer)) {
      take_blocks(answer);
    } else {
      take_stack(answer);
    }
    // Values and Jacobians take turns, so that no member waits long.
    const Need last = std::exchange(need_, Need::kNothing);
    for (const Need need : needs_) {
      if (need != Need::kNothing && (need_ == Need::kNothing || need_ == last)) need_ = need;
    }
    if (need_ == Need::kReport || need_ == Need::kNothing) {
      return py::make_tuple(int(need_), py::none(), py::none());
    }
    asking_.clear();
    for (Index k = 0; k < sets_.count(); ++k) {
      if (needs_[k] == need_) asking_.push_back(k);
    }
    Array z({Index(asking_.size()), d_});
    double* points = z.mutable_data();
    for (const Index k : asking_) points = std::copy_n(members_[k].z(), d_, points);
    if (asking_.size() == members_.size()) return py::make_tuple(int(need_), py::none(), z);
    return py::make_tuple(int(need_), ContiguousOf<Index>(asking_.size(), asking_.data()), z);
  }

  double residual() const { return members_.at(0).point().error; }

  py::tuple news() const {
    const Member& member = members_.at(0);
    py::list events;
    for (const auto [event, residual] : member.news()) {
      events.append(py::make_tuple(int(event), residual));
    }
    if (need_ != Need::kReport) return py::make_tuple(events);
    const Point point = member.exported(member.point());
    return py::make_tuple(events, array_of(point.w), array_of(point.F), array_of(point.value),
                          kPathNames[int(member.path())]);
  }

  py::tuple proximal_term() const {
    return py::make_tuple(array_of(members_.at(0).anchor()), members_.at(0).rho());
  }

  void finish(const Contiguous& w, const Contiguous& F, double residual) {
    members_.at(0).finish(numbers_of(w, sets_.order()), numbers_of(F, d_), residual);
    need_ = Need::kReport, asking_ = {0};
  }

  py::tuple results() const {
    const Index count = sets_.count();
    Array z({count, d_}), residuals(count);
    ContiguousOf<Index> steps(count);
    ContiguousOf<bool> is_finished(count);
    for (Index k = 0; k < count; ++k) {
      const Point best = members_[k].exported(members_[k].best());
      std::copy_n(best.w.data(), d_, z.mutable_data() + k * d_);
      residuals.mutable_data()[k] = best.residual;
      steps.mutable_data()[k] = members_[k].steps();
      is_finished.mutable_data()[k] = members_[k].is_finished();
    }
    return py::make_tuple(z, residuals, steps, is_finished);
  }

  Array faces() const {
    const Index width = 2 * sets_.order() + d_;
    Array found({sets_.count(), width});
    std::fill_n(found.mutable_data(), found.size(), std::nan(""));
    for (Index k = 0; k < sets_.count(); ++k) {
      if (members_[k].has_face()) members_[k].write_face(found.mutable_data() + k * width);
    }
    return found;
  }

  Member::Options options;

 private:
  void take_stack(const py::object& answer) {
    const Index each = need_ == Need::kJacobian ? d_ * d_ : d_;
    const bool has_asked = need_ != Need::kReport && need_ != Need::kNothing;
    const Contiguous given = has_asked ? Contiguous(answer) : Contiguous();
    const double* data = has_asked ? data_of(given, asking_.size() * each) : nullptr;
    const ReleasedGil released;
    for_each_member(asking_.size(), has_asked ? sets_.order() : 0, [&](Index k) {
      Member& member = members_[asking_[k]];
      if (need_ == Need::kJacobian) {
        member.take_dense_jacobian(data + k * each);
      } else if (has_asked) {
        member.take_value(data + k * each);
      }
      needs_[asking_[k]] = member.next();
    });
  }

  // Blocks may call Python, so only a lone member takes them.
  void take_blocks(const py::object& answer) {
    if (members_.size() != 1) throw py::value_error("a batch needs a stack of dense Jacobians");
    const bool is_new = !answer.is_none() && !answer.is(given_[0].description);
    if (is_new) {
      auto blocks = std::make_unique<PythonBlocks>(answer);
      if (blocks->matrix.size != d_) throw py::value_error("J has the wrong order");
      given_[1] = std::exchange(given_[0], {answer, std::move(blocks)});
    }
    {
      const ReleasedGil released;
      Member& member = members_[0];
      if (is_new || answer.is_none()) {
        member.take_jacobian(is_new ? &given_[0].blocks->matrix : nullptr);
      } else {
        member.keep_jacobian();
      }
      needs_[0] = member.next();
    }
    given_[1] = {};
  }

  struct Given {
    py::object description;
    std::unique_ptr<PythonBlocks> blocks;
  };

  const MemberSets sets_;
  const Index d_;
  Given given_[2];  // the last Jacobian, and the one that it is replacing
  std::deque<Member> members_;
  std::vector<Need> needs_;
  // What was last asked for, and by whom.
  Need need_ = Need::kReport;
  std::vector<Index> asking_;
};

}  // namespace

void define_batch(py::module_& m) {
  py::class_<Batch>(m, "Batch", py::module_local())
      .def(py::init<const Lifting&, const Contiguous&, const Contiguous&, const py::object&,
                    const Batch::Fields&>(),
           py::keep_alive<1, 2>())
      .def("next", &Batch::next)
      .def("set_tol", [](Batch& batch, double tol) { batch.options.tol = tol; })
      .def("residual", &Batch::residual)
      .def("news", &Batch::news)
      .def("proximal_term", &Batch::proximal_term)
      .def("finish", &Batch::finish)
      .def("results", &Batch::results)
      .def("faces", &Batch::faces);
}

}  // namespace minmax
