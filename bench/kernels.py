"""The rate of the inner loops, beside NumPy."""

import numpy as np

from bench.report import row, settle, table, timed
from bench.service import Array, serving

SIZE = 6000
RANKS = (32, 50, 64, 100, 128, 200)


def gemm_rate(dtype: str) -> float:
    size = 2500
    a = np.random.default_rng(0).random((size, size)).astype(dtype)
    out = np.empty_like(a)
    b = a.copy()
    times = [timed(lambda: np.matmul(a, b, out=out))[0] for _ in range(3)]
    return 2 * size**3 / float(np.median(times)) / 1e9


def products() -> None:
    """An iteration of `hals` is two products and little else, and only the products are counted."""
    table(
        f"GFLOP/s of the products on {SIZE}×{SIZE}, over NumPy's on a square GEMM",
        *("precision", *(f"rank {rank}" for rank in RANKS)),
    )
    with serving() as service:
        matrix_id = service.upload(np.random.default_rng(0).random((SIZE, SIZE), dtype=np.float32))
        for precision, dtype in (("f32", "float32"), ("f64", "float64")):
            request = {
                "matrix_id": matrix_id,
                "solver": "hals",
                "init": "random",
                "precision": precision,
            }
            cells = []
            for rank in RANKS:
                # In turns, because a shared machine's speed drifts from second to second.
                pairs = []
                for _ in range(3):
                    numpy = gemm_rate(dtype)
                    settle()
                    seconds = service.seconds_per_iteration({**request, "rank": rank}, 5)
                    pairs.append((4 * SIZE**2 * rank / seconds / 1e9, numpy))
                ours, numpy = np.median(pairs, axis=0)
                cells.append(f"{ours:.0f} / {numpy:.0f} = {ours / numpy:.0%}")
            row(precision, *cells)


def projected_norm(g: Array, x: Array) -> float:
    return float(np.linalg.norm(g * ((x > 0) | (g < 0))))


def pbbnls2(q: Array, c: Array, x: Array, rho: float) -> int:
    """Han's Algorithm 3.4, in place, with one product for each iteration as in the service."""
    g = q @ x - c
    step, values, k = 1 / np.abs(g).max(), [0.0], 0
    while projected_norm(g, x) > rho and k < 1000:
        d = np.maximum(x - step * g, 0)
        d -= x
        qd = q @ d
        slope, curvature, alpha = float(np.vdot(g, d)), float(np.vdot(d, qd)), 1.0
        slack = max(values[-11:]) - values[-1]
        while alpha * (slope + alpha * curvature / 2) > slack + 1e-4 * alpha * slope:
            alpha /= 4
        values.append(values[-1] + alpha * (slope + alpha * curvature / 2))
        x += d if alpha == 1 else alpha * d
        g += qd if alpha == 1 else alpha * qd
        step, k = np.vdot(d, d) / curvature, k + 1
    return k


def apbb2_in_numpy(v: Array, w: Array, h: Array, iterations: int) -> int:
    """Han's Algorithm 3.8 with Remark 3.9. Returns the number of inner iterations."""
    wt, h, inner = w.T.copy(), h.copy(), 0
    gradients = h @ h.T @ wt - h @ v.T, wt @ wt.T @ h - wt @ v
    rho = [1e-3 * float(np.linalg.norm(np.hstack(gradients)))] * 2
    for _ in range(iterations):
        for side, (x, a, b) in enumerate(((wt, h, v.T), (h, wt, v))):
            count = pbbnls2(a @ a.T, a @ b, x, rho[side])
            rho[side] *= 1 if count else 0.1
            inner += count
    return inner


def apbb2() -> None:
    rng, iterations = np.random.default_rng(0), 60
    v, w, h = rng.random((2000, 1000)), rng.random((2000, 40)), rng.random((40, 1000))
    ours, theirs = [], []
    with serving() as service:
        ids = {f"{name}_id": service.upload(x) for name, x in (("matrix", v), ("w0", w), ("h0", h))}
        request = {
            **ids,
            "solver": "apbb2",
            "precision": "f64",
            "tol": 0,
            "max_iterations": iterations,
        }
        for _ in range(3):
            seconds, inner = timed(lambda: apbb2_in_numpy(v, w, h, iterations))
            theirs.append(1e3 * seconds / inner)
            settle()
            result = service.run(request)["result"]
            ours.append(1e3 * result["seconds"] / result["inner_iterations"])
    ratio = float(np.median(theirs) / np.median(ours))
    table("apbb2 on 2000×1000 at rank 40, f64: ms per inner iteration", "NumPy", "ours", "speed-up")
    row(
        f"{np.median(theirs):.3f} ({inner})",
        f"{np.median(ours):.3f} ({result['inner_iterations']})",
        f"{ratio:.1f}×",
    )
