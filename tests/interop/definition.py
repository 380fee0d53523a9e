"""A job's problem written out cell by cell, with no code of the service's.

The formulas are those of docs/reference/models.md and METHODS.md.
"""

import numpy as np
import scipy.optimize
import scipy.special

DEGREE = {"frobenius": 2, "kl": 1, "negative_binomial": 1, "itakura_saito": 0}


def rms(x, axis=None):
    return np.sqrt(np.mean(x * x, axis))


class Definition:
    def __init__(self, v, weights, params, free=None):
        """`weights` are zero wherever a cell does not count. `free` has a mask for W and for H."""
        self.counted = weights > 0
        self.v, self.weights, self.params = np.where(self.counted, v, 1.0), weights, params
        self.degree = DEGREE[params["loss"]]
        self.alpha = params["dispersion"] or 0
        self.size = np.sum(weights * self.v**self.degree / (1 + self.alpha * self.v))
        self.fixed = next((side for side in "wh" if f"fixed_{side}_id" in params), None)
        self.free = free or [self.fixed != side for side in "wh"]
        self.symmetric = params["model"] == "symmetric"

        standard, self.scales = weights, [np.ones((len(v), 1)), np.ones((1, v.shape[1]))]
        for axis in [1, 0] * (200 if self.degree else 0):
            sums, counts = (x.sum(axis, keepdims=True) for x in (standard, self.counted))
            means = np.where(counts > 0, sums / np.maximum(counts, 1), 1)
            standard = standard / means
            self.scales[1 - axis] *= means ** (1 / self.degree)
        cells = (self.v * self.scales[0] * self.scales[1])[self.counted]
        self.typical = [np.average(self.v, weights=weights), cells.mean(), rms(cells)][self.degree]

    def smoothing(self, rank):
        return (1 - self.params["theta"]) * np.eye(rank) + self.params["theta"] / rank

    def product(self, w, h):
        return w @ self.smoothing(len(h)) @ h

    def cells(self, y):
        """Each cell's loss, its slope and its curvature, times its weight."""
        v = self.v
        if self.degree == 2:
            terms = 0.5 * (y - v) ** 2, y - v, np.ones_like(y)
        elif alpha := self.alpha:
            exact, y = y, np.maximum(y, 1e-16 * v.max())
            ratio = np.log1p(alpha * (np.where(v > 0, y, exact) - v) / (1 + alpha * v))
            terms = (
                scipy.special.xlog1py(v, (v - y) / y / (1 + alpha * v)) + ratio / alpha,
                (1 - v / y) / (1 + alpha * y),
                1 / (y + 1e-3 * v.mean()) / (1 + alpha * y),
            )
        elif self.degree == 1:
            exact, y = y, np.maximum(y, 1e-16 * v.max())
            terms = (
                scipy.special.kl_div(v, np.where(v > 0, y, exact)),
                1 - v / y,
                1 / (y + 1e-3 * v.mean()),
            )
        else:
            y = np.maximum(y, 1e-60)
            terms = v / y - np.log(v / y) - 1, (y - v) / y**2, 1 / y**2
        return [self.weights * term for term in terms]

    def loss(self, w, h):
        return self.cells(self.product(w, h))[0].sum()

    def penalty(self, w, h):
        """Its value, and its gradients in W and H."""
        if self.params["penalty_form"] == "plain":
            return self.plain_penalty(w, h)
        p, sides = self.params, [(w * self.scales[0]).T, h * self.scales[1]]
        lasso = [p["l1_w"] / self.typical, p["l1_h"] / self.typical]
        ridge = (p["l2_w"] + p["l2_h"]) / self.typical**2
        means, roots = ([f(x, 1)[:, None] for x in sides] for f in (np.mean, rms))
        value = sum(lasso[k] * means[k] * roots[1 - k] for k in (0, 1))
        value = value + 0.5 * ridge * (roots[0] * roots[1]) ** 2
        slopes = []
        for own, held in [(0, 1), (1, 0)]:
            curvature = lasso[held] * means[held] / (roots[own] + 1e-300) + ridge * roots[held] ** 2
            slope = lasso[own] * roots[held] + curvature * sides[own]
            slopes.append(self.size * slope / sides[own].shape[1])
        return self.size * value.sum(), slopes[0].T * self.scales[0], slopes[1] * self.scales[1]

    def plain_penalty(self, w, h):
        p, (m, n) = self.params, self.v.shape
        sides = [(w, n * p["l1_w"], n * p["l2_w"]), (h, m * p["l1_h"], m * p["l2_h"])]
        value = sum(l1 * x.sum() + l2 * np.sum(x * x) / 2 for x, l1, l2 in sides)
        return value, *(l1 + l2 * x for x, l1, l2 in sides)

    def total(self, w, h):
        """The loss and the penalty, and their gradients in the free W and H."""
        s, (loss, slope, _) = self.smoothing(len(h)), self.cells(self.product(w, h))
        penalty, for_w, for_h = self.penalty(w, h)
        for_w, for_h = for_w + slope @ (s @ h).T, for_h + (w @ s).T @ slope
        if self.symmetric:
            return loss.sum() + penalty, for_w + for_h.T, 0 * for_h
        return loss.sum() + penalty, for_w * self.free[0], for_h * self.free[1]

    def summed_side(self):
        sums = self.params["sum_to_one"][0]
        is_rescaling = sums == "w" and not self.fixed and not self.params["theta"]
        return None if sums == "n" or is_rescaling else sums

    def gradient_norm(self, w, h):
        squares = 0
        for side, x, g in zip("wh", (w, h), self.total(w, h)[1:], strict=True):
            at_bound = x <= (1e-12 * x.max() if self.degree < 2 else 0)
            at_bound &= (side, self.params["model"]) != ("w", "semi")
            low, high = g.min(0), g.max(0)
            level = 0
            # Under a sum, each column's gradient counts less its Lagrange multiplier.
            for _ in range(100 if side == self.summed_side() else 0):
                level = (low + high) / 2
                is_low = np.where(at_bound, np.minimum(g - level, 0), g - level).sum(0) > 0
                low, high = np.where(is_low, level, low), np.where(is_low, high, level)
            squares += np.sum(np.where(at_bound, np.minimum(g - level, 0), g - level) ** 2)
        return np.sqrt(squares)

    def shares(self, w, h):
        masses = np.sum(abs(w) * (self.counted @ (self.smoothing(len(h)) @ h).T), 0)
        return masses / masses.sum()

    def polished(self, w, h):
        """The least total that L-BFGS-B reaches from here."""
        s, first = self.smoothing(len(h)), self.total(w, h)[0]
        curvature = self.cells(self.product(w, h))[2]
        diagonal = np.r_[(curvature @ (s @ h).T ** 2).flat, ((w @ s).T ** 2 @ curvature).flat]
        start = np.r_[w.flat, h.flat]
        unit = np.minimum(np.sqrt(first / (diagonal + 1e-300)), abs(start).max())

        def objective(z):
            x = dict(zip("wh", np.split(z * unit, [w.size]), strict=True))
            x = {"w": x["w"].reshape(w.shape), "h": x["h"].reshape(h.shape)}
            if side := self.summed_side():
                sums = x[side].sum(0) + 1e-300
                x[side] = x[side] / sums
            value, *slopes = self.total(x["w"], x["w"].T if self.symmetric else x["h"])
            g = dict(zip("wh", slopes, strict=True))
            if side:
                g[side] = (g[side] - np.sum(g[side] * x[side], 0)) / sums
            return value / first, np.r_[g["w"].flat, g["h"].flat] * unit / first

        lowest = np.zeros(start.size)
        lowest[: w.size] = -np.inf if self.params["model"] == "semi" else 0
        with np.errstate(all="ignore"):
            found = scipy.optimize.minimize(
                objective,
                start / unit,
                jac=True,
                method="L-BFGS-B",
                bounds=scipy.optimize.Bounds(lowest, np.inf),
                options={"maxiter": 300, "ftol": 1e-12},
            )
        return first * min(found.fun, 1)
