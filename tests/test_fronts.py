"""An answer depends on the problem, and not on which function is called."""

import functools
import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from front_cases import CURVES, EMPTY_SETS, SETS, Case, by_batch, by_layer, by_solve

EVERY_CASE = list(itertools.product(CURVES, SETS | EMPTY_SETS))
# The layers are slower. Each set meets one curve, and each curve both of their functions.
LAYER_CASES = [
    ([*CURVES][i % 4], sets, ["saddle_point", "root"][i // 4 % 2])
    for i, sets in enumerate(SETS | EMPTY_SETS, 2)
]


@functools.cache
def reference(curve, sets):
    case = Case(curve, sets)
    return case, by_solve(case)


@functools.cache
def steps_within_rounding(curve, sets):
    """Those of `solve` as the starts' last bits vary, since each framework rounds F differently."""
    case, counts = Case(curve, sets), []
    for _ in range(1 if sets in EMPTY_SETS else 6):
        counts.append([outcome.nit for outcome in by_solve(case)])
        case.starts = case.starts * (1 + np.finfo(float).eps)
    return np.array(counts)


def assert_is_the_solution(case, member, z, expected):
    assert case.error(member, z) <= 1e-7
    assert_allclose(z, expected.z, rtol=0, atol=1e-6)


@pytest.mark.parametrize(("curve", "sets"), EVERY_CASE)
def test_solve_is_right(curve, sets):
    case, outcomes = reference(curve, sets)
    status = "infeasible" if sets in EMPTY_SETS else "solved"
    assert [outcome.status for outcome in outcomes] == [status] * case.count
    if status == "solved":
        for member, outcome in enumerate(outcomes):  # each seed has a near start and a far one
            assert_is_the_solution(case, member, outcome.z, outcomes[member ^ 1])


@pytest.mark.parametrize(("curve", "sets"), EVERY_CASE)
def test_a_batch_agrees_with_solve(curve, sets):
    case, outcomes = reference(curve, sets)
    members = [*range(case.count), 1]
    batch, expected = by_batch(case) + by_batch(case, slice(1, 2)), [outcomes[i] for i in members]
    assert [found.status for found in batch] == [outcome.status for outcome in expected]
    for member, found in zip(members, batch, strict=True):
        if found.status == "solved":
            assert_is_the_solution(case, member, found.z, outcomes[member])
    # On an empty set the multipliers diverge, so rounding decides when that is noticed.
    if case.joined and sets not in EMPTY_SETS:
        steps = [[outcome.nit for outcome in front] for front in (batch, expected)]
        assert_allclose(*steps, rtol=0, atol=1, err_msg="the numbers of steps differ")


@pytest.fixture(params=["jax", "torch"])
def framework(request):
    pytest.importorskip(request.param)
    return request.param


@pytest.mark.parametrize("is_mapped", [False, True], ids=["alone", "vmap"])
@pytest.mark.parametrize(("curve", "sets", "function"), LAYER_CASES)
def test_a_layer_agrees_with_solve(framework, curve, sets, function, is_mapped):
    """A layer does not report its steps, but `max_iter` shows them."""
    case, outcomes = reference(curve, sets)
    members = range(case.count) if is_mapped else [int(function == "root")]
    slowest = max(members, key=lambda i: outcomes[i].nit)
    status, counts = outcomes[slowest].status, steps_within_rounding(curve, sets)
    fewest, most = counts[:, slowest].min(), counts[:, members].max()

    def points(**options):
        found = by_layer(case, framework, function, None if is_mapped else slowest, **options)
        return found if is_mapped else {slowest: found}

    if status != "solved" and not is_mapped:
        with pytest.raises(RuntimeError, match=f"status {status}"):
            points(throw=True)
        return
    is_counted = case.joined and status == "solved"
    found = points(max_iter=int(most) + 1) if is_counted else points()
    for i in members:
        if outcomes[i].status == "solved":
            assert np.isfinite(found[i]).all(), f"member {i} fails, or takes over {most} + 1 steps"
            assert_is_the_solution(case, i, found[i], outcomes[i])
        else:
            assert np.isnan(found[i]).all(), f"solve ends {outcomes[i].status} on member {i}"
    if is_counted and fewest >= 2:
        assert np.isnan(points(max_iter=int(fewest) - 2)[slowest]).all(), (
            f"under {fewest} - 1 steps"
        )
