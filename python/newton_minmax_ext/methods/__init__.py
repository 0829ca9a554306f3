"""The methods that `solve` runs. Each is a small frozen object that holds its own options."""

from .._base.public import publish as _publish
from ._default.adaptive import Adaptive
from ._paper.inexact import InexactNewtonMinMax, tau_bound
from ._paper.newton_minmax import NewtonMinMax
from ._paper.subsampled import SubsampledNewtonMinMax

__all__ = ["Adaptive", "InexactNewtonMinMax", "NewtonMinMax", "SubsampledNewtonMinMax", "tau_bound"]

_publish(globals())
