"""The plots show the numbers that they are given."""

import io

import matplotlib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import metrics

import newton_minmax_ext as nm
from newton_minmax_ext import plot
from newton_minmax_ext._learn.roc import roc_auc, roc_curve

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def result():
    return nm.solve(nm.problems.CubicBilinear(5), method=nm.methods.NewtonMinMax())


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("x", ["nit", "elapsed", "nfev", "njev"])
def test_convergence_draws_the_history(result, x):
    ax = plot.convergence(result, x=x)
    expected = [(getattr(record, x), record.residual_norm) for record in result.history]
    assert_array_equal(ax.lines[0].get_xydata(), expected)
    assert (ax.get_yscale(), ax.get_legend()) == ("log", None)


def test_a_constrained_solve_is_reported_shown_and_drawn(capsys):
    game, states = nm.problems.MatrixGame([[3, -1, 0], [-2, 1, 4]], 0.5), []
    result = nm.solve(game, callback=states.append, progress=True)
    assert result.success
    assert f"{result.residual_norm:.1e}"[-4:] in capsys.readouterr().err
    assert {(s.z.size, s.z_hat.size, s.z_average.size) for s in states} == {(5, 5, 5)}
    assert_array_equal(states[-1].z, result.z)
    ax = plot.convergence(result)
    ax.figure.savefig(io.BytesIO())
    assert_array_equal(
        np.nan_to_num(ax.lines[0].get_ydata()[1:]), [s.residual_norm for s in states]
    )
    assert ax.get_ylabel() == "residual"  # F itself is not 0 at the solution
    assert nm.solve(game, callback=lambda state: True).nit == 1


@pytest.mark.parametrize("x", ["nit", "elapsed", "nfev", "njev"])
@pytest.mark.parametrize("scale", ["log", "symlog"])
def test_axes_whose_x_is_logarithmic(result, scale, x):
    ax = pyplot.subplots(subplot_kw={"xscale": scale})[1]
    plot.convergence(result, x=x, ax=ax).figure.canvas.draw()
    points = [(getattr(record, x), record.residual_norm) for record in result.history]
    shown = [point for point in points if point[0] > 0 or scale == "symlog"]
    assert_array_equal(ax.lines[0].get_xydata(), shown)
    assert ax.get_xscale() == scale
    assert ax.get_xlim()[0] <= shown[0][0] < shown[-1][0] <= ax.get_xlim()[1]


def test_ticks_are_whole_numbers_unless_the_user_has_set_them(result):
    short = nm.solve(nm.problems.CubicBilinear(5), max_iter=2)
    assert not (plot.convergence(short).get_xticks() % 1).any()
    ax = pyplot.subplots(subplot_kw={"xticks": [0, 2.5]})[1]
    assert_array_equal(plot.convergence(result, ax=ax).get_xticks(), [0, 2.5])


def test_several_results_are_named(result):
    assert legend(plot.convergence([result, result])) == ["solve 1", "solve 2"]
    ax = pyplot.subplots()[1]
    assert plot.convergence({"a": result, "b": result}, ax=ax) is ax
    assert legend(ax) == ["a", "b"]


def test_a_residual_of_zero_is_marked_without_a_warning():
    ax = plot.convergence(nm.solve(nm.Problem(lambda z: z, dim_x=2)))
    ax.figure.savefig(io.BytesIO())
    assert ax.lines[-1].get_marker() == "v"


def test_misuse_is_named(result):
    with pytest.raises(TypeError, match="results must be what solve returns, got Record"):
        plot.convergence(result.history)
    with pytest.raises(ValueError, match="at least one"):
        plot.convergence([])
    with pytest.raises(ValueError, match="x must be one of"):
        plot.convergence(result, x="time")
    with pytest.raises(ValueError, match="two classes"):
        plot.roc([1, 1], [0.1, 0.2])


def test_roc_draws_the_curve_and_states_its_area():
    ax = plot.roc(["no", "yes", "no", "yes"], [1, 2, 3, 4], label="test")
    assert_array_equal(ax.lines[-1].get_data(), [[0, 0, 0.5, 0.5, 1], [0, 0.5, 0.5, 1, 1]])
    assert legend(ax) == ["test: AUC 0.7500"]


@settings(max_examples=40)
@given(st.lists(st.tuples(st.booleans(), st.integers(-3, 3))))
def test_roc_with_ties_matches_scikit_learn(pairs):
    positive, scores = map(np.array, zip((True, 0.0), (False, 1.0), *pairs, strict=True))
    expected = metrics.roc_curve(positive, scores, drop_intermediate=False)[:2]
    assert_allclose(roc_curve(positive, scores), expected)
    assert_allclose(roc_auc(positive, scores), metrics.roc_auc_score(positive, scores))


@pytest.mark.parametrize("label", ["cost_$5_vs_$10", "_held_out", "$x$"])
def test_labels_are_shown_as_typed(label):
    result = nm.solve(nm.problems.CubicBilinear(2))
    for ax in (nm.plot.convergence({label: result}), nm.plot.roc([0, 1], [1, 2], label=label)):
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            ax.figure.savefig(image := io.StringIO(), format="svg")
        assert label in image.getvalue()
