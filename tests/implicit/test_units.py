"""The layers have the automatic tolerance, alone and in a batch."""

import numpy as np
import pytest
from scipy.optimize import Bounds


@pytest.mark.parametrize("constraints", [None, Bounds(0, np.inf)])
def test_a_layer_finds_the_same_root_with_any_force(lib, constraints):
    roots = np.array([[0.3, -1.7], [2.1, 0.4], [-0.6, 1.3]])
    forces, b = np.array([1e-9, 1, 1e10]), roots**3 + roots

    def layer(force, b):
        def F(z, force, b):
            return force * z**3 + force * z - force * b

        return lib.root(F, 0 * b, args=(force, b), constraints=constraints)

    expected = roots if constraints is None else np.maximum(roots, 0)
    np.testing.assert_allclose(lib.run(lib.vmap(layer), forces, b), expected, atol=1e-7)
    np.testing.assert_allclose(lib.run(layer, forces[0], b[0]), expected[0], atol=1e-7)
