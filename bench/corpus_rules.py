"""Run the corpus without each rule of the default method in turn, to show what it is worth."""

import math
from unittest import mock

import numpy as np

from _timing import geometric_mean, print_table
from corpus import Outcome, outcome
from corpus_problems import GROUPS


def nothing(*_):
    return iter(())


def only_probe(oracle, start, probe):
    yield from ()
    return start, probe


# Each rule, with a name in methods/_default and a value for it that switches the rule off.
RULES = {
    "Anderson's steps": ("secant._anderson_points", only_probe),
    "spectral steps": ("secant._spectral_points", nothing),
    "Broyden's steps": ("secant._broyden_points", nothing),
    "Newton's steps": ("adaptive.newton_steps", nothing),
    "a smaller shift for long steps": ("newton._LONGEST_STEP", 1e-100),
    "the search on ⟨F, dw⟩": ("newton._is_symmetric", lambda *_: False),
    "steps in logarithms": ("newton.np", mock.Mock(wraps=np, isnan=lambda values: False)),
    "the patience of 32 after those two": ("newton._LONG_PATIENCE", 1),
    "doubling": ("searches._SLOW_FALL", 1),
    "shortening": ("newton.shortened", lambda oracle, start, path: start),
    "staying near the linear model": ("searches._MOST_DRIFT", 0),
    "a long move must gain more": ("watchdog.distance", lambda *_: 0),
    "damped steps": ("proximal.ProximalSteps.damped_steps", nothing),
    "ending damped steps that diverge": ("proximal._DIVERGENCE", math.inf),
    "Levenberg and Marquardt's steps": ("adaptive.least_squares_steps", nothing),
    "growing patience": ("adaptive._PATIENCE_FACTOR", 1),
}


def outcomes() -> list[tuple[str, Outcome]]:
    return [
        (group, outcome(entry, group == "constrained"))
        for group, entries in GROUPS.items()
        for entry in entries()
    ]


def row(rule: str, baseline: list[tuple[str, Outcome]]) -> list[object]:
    name, value = RULES[rule]
    with mock.patch(f"newton_minmax_ext.methods._default.{name}", value):
        found = [(*old, new) for old, (_, new) in zip(baseline, outcomes(), strict=True)]
    lost = [
        sum(old.is_solved - new.is_solved for g, old, new in found if (g == "classical") == wanted)
        for wanted in (False, True)
    ]
    both = [(old, new) for _, old, new in found if old.is_solved and new.is_solved]
    ratios = [
        geometric_mean((1 + getattr(new, count)) / (1 + getattr(old, count)) for old, new in both)
        for count in ("values", "jacobians")
    ]
    worst = max(new.values / old.values for old, new in both)
    return [rule, *lost, *(f"{ratio:.2f}" for ratio in ratios), f"{worst:.0f}"]


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        with_all = outcomes()
        print_table(
            "Without each rule: the net number of problems lost, and the work over that with it.",
            ["rule", "lost", "classical ones lost", "values of F", "Jacobians", "most values of F"],
            (row(rule, with_all) for rule in RULES),
        )
