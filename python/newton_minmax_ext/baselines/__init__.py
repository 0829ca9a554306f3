"""Other authors' methods, for comparison. `solve` runs them as it runs those of `methods`."""

from .._base.public import publish as _publish
from ._eg1 import EG1
from ._eg2 import EG2
from ._len import LEN
from ._ogda1 import OGDA1
from ._ogda2 import OGDA2
from ._seg import SEG
from ._svreg import SVREG

__all__ = ["EG1", "EG2", "LEN", "OGDA1", "OGDA2", "SEG", "SVREG"]

_publish(globals())
