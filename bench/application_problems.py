"""Problems from applications. Each public function returns (F, J or None, z0)."""

import numpy as np
from scipy import sparse as sp
from scipy.special import expit, softmax


def derivative_free(name, d):
    """Monotone equations of the projection-method literature, for which no Jacobian is given."""
    i = np.arange(1, d + 1)
    F = {
        "exp": np.expm1,
        "weighted exp": lambda x: i / d * np.exp(x) - 1,
        "sine": lambda x: x - np.sin(np.abs(x - 1)),
        "log": lambda x: np.log1p(np.abs(x)) - x / d,  # has a kink at its root
    }[name]
    return F, None, np.ones(d)


def _softmax_slope(u, tau):
    p = softmax(u / tau)
    return (np.diag(p) - np.outer(p, p)) / tau


def quantal_response(n=100, tau=0.01, form="payoffs", seed=0):
    """The logit equilibrium of a Gaussian zero-sum game. Both forms are monotone.

    "probabilities" has (x, y, two multipliers), and is NaN unless x, y > 0.
    "payoffs" has u = -Ay and v = A'x, and is defined everywhere.
    """
    A = np.random.default_rng(seed).standard_normal((n, n))
    if form == "payoffs":
        B = np.linalg.inv(A)

        def F(z):
            u, v = z[:n], z[n:]
            return np.concatenate([softmax(u / tau) - B.T @ v, softmax(v / tau) + B @ u])

        def J(z):
            return np.block([[_softmax_slope(z[:n], tau), -B.T], [B, _softmax_slope(z[n:], tau)]])

        return F, J, np.zeros(2 * n)
    K = np.zeros((2 * n + 2, 2 * n + 2))
    K[:n, n : 2 * n], K[:n, -2], K[n : 2 * n, -1] = A, 1, 1
    K = K - K.T
    return (
        lambda z: K @ z + np.r_[tau * np.log(z[:-2]), 1, 1],
        lambda z: K + np.diag(np.r_[tau / z[:-2], 0, 0]),
        np.r_[np.full(2 * n, 1 / n), 0, 0],
    )


def transport_data(n, seed=0):
    """Weights, and squared distances (at most 1) between two clouds in the plane."""
    rng = np.random.default_rng(seed)
    x, y = rng.standard_normal((n, 2)), rng.standard_normal((n, 2)) * [1.5, 0.5] + 2
    C = ((x[:, None] - y) ** 2).sum(2)
    return np.full(n, 1 / n), np.full(n, 1 / n), C / C.max()


def entropic_transport(n=300, eps=1e-2):
    """The dual, in the two potentials. F is the error in the marginals."""
    a, b, C = transport_data(n)

    def plan(z):
        return np.exp((z[:n, None] + z[n:] - C) / eps) / n**2

    def F(z):
        P = plan(z)
        return np.concatenate([P.sum(1) - a, P.sum(0) - b])

    def J(z):
        P = plan(z) / eps
        return np.block([[np.diag(P.sum(1)), P], [P.T, np.diag(P.sum(0))]])

    return F, J, np.zeros(2 * n)


def _gradient_energy(n, weight, slope, source, boundary):
    """-div(weight(|grad u|²) grad u) = source, by linear triangles on n x n inner nodes."""
    m = n + 2
    D = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(m - 1, m)) * (m - 1)
    low, high = sp.eye_array(m - 1, m), sp.eye_array(m - 1, m, k=1)
    Gx = sp.vstack([sp.kron(D, low), sp.kron(D, high)], format="csr")
    Gy = sp.vstack([sp.kron(low, D), sp.kron(high, D)], format="csr")
    X, Y = np.meshgrid(*[np.linspace(0, 1, m)] * 2, indexing="ij")
    edge, inner = boundary(X, Y), np.zeros((m, m), bool)
    inner[1:-1, 1:-1], edge[1:-1, 1:-1] = True, 0
    bx, by = Gx @ edge.ravel(), Gy @ edge.ravel()
    Gx, Gy = Gx[:, np.flatnonzero(inner)], Gy[:, np.flatnonzero(inner)]
    Tx, Ty, d = Gx.T.tocsr() / 2, Gy.T.tocsr() / 2, sp.diags_array

    def F(u):
        gx, gy = Gx @ u + bx, Gy @ u + by
        w = weight(gx * gx + gy * gy)
        return Tx @ (w * gx) + Ty @ (w * gy) - source

    def J(u):
        gx, gy = Gx @ u + bx, Gy @ u + by
        w, c = weight(gx * gx + gy * gy), 2 * slope(gx * gx + gy * gy)
        cross = d(c * gx * gy)
        along_x, along_y = (
            d(w + c * gx * gx) @ Gx + cross @ Gy,
            cross @ Gx + d(w + c * gy * gy) @ Gy,
        )
        return sp.csr_array(Tx @ along_x + Ty @ along_y)

    return F, J, np.zeros(n * n)


def p_laplacian(n=500, p=4, delta=1e-2):
    e = p / 2 - 1
    return _gradient_energy(
        n,
        lambda s: (delta**2 + s) ** e,
        lambda s: e * (delta**2 + s) ** (e - 1),
        1.0,
        lambda x, y: 0 * x,
    )


def convection_diffusion_reaction(n=40, speed=20.0, contrast=1.0):
    """-div(k grad u) + b·grad u + sinh u = 1000 in a cube, upwinded. k is 1 or `contrast`."""
    h, eye = 1 / (n + 1), sp.eye_array(n)
    D = sp.diags_array([1.0, -1.0], offsets=[0, -1], shape=(n + 1, n)) / h
    blocks = np.where(np.random.default_rng(0).random((8, 8, 8)) < 0.5, 1.0, contrast)
    A = 0
    for axis, share in enumerate([1, 0.5, 0.25]):

        def along(M, axis=axis):
            parts = [M if k == axis else eye for k in range(3)]
            return sp.kron(sp.kron(parts[0], parts[1]), parts[2], format="csr")

        cells = np.ix_(*[np.arange(n + (k == axis)) * 8 // (n + 1) for k in range(3)])
        G = along(D)
        A = A + G.T @ sp.diags_array(blocks[cells].ravel()) @ G
        A = A + speed * share * along(D.tocsr()[:n])
    A = sp.csr_array(A)
    return (
        lambda u: A @ u + np.sinh(u) - 1000,
        lambda u: A + sp.diags_array(np.cosh(u)),
        np.zeros(n**3),
    )


def _glm(X, y, ridge, mean, slope):
    X = np.c_[X, np.ones(len(X))]
    n, d = X.shape
    return (
        lambda w: X.T @ (mean(X @ w) - y) / n + ridge * w,
        lambda w: X.T * slope(X @ w) @ X / n + ridge * np.eye(d),
        np.zeros(d),
    )


def logistic_regression(X, y, ridge=1e-8):
    """y in {0, 1}."""
    return _glm(X, y, ridge, expit, lambda t: expit(t) * expit(-t))


def small_data(d, count=1):
    rng = np.random.default_rng(0)
    G = rng.standard_normal((d, d)) / d**0.5
    return G - G.T + 0.1 * np.eye(d), rng.standard_normal((count, d))


def small(M, b):
    """Mz + sinh z = b."""
    return (lambda z: M @ z + np.sinh(z) - b), (lambda z: M + np.diag(np.cosh(z))), np.zeros(b.size)
