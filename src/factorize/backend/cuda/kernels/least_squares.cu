// Each line's subproblem under least squares: minimise ½·xᵀQx − cᵀx plus the penalty, over x ≥ 0.

// Writes the Q that all lines share. If cells are held out, each line's own Q follows: the shared
// one minus the terms of the rows of `other` that belong to the line's held-out cells. Each thread
// writes four entries.
struct Pose {
    const double* gram;
    // The held-out cells. `held.lines` is zero if there are none.
    Lines held;
    const real* other;
    real* q;
};

KERNEL(pose, Pose) {
    whole line = thread / (R * R / 4) - 1;
    if (line >= a.held.lines) return;
    int at = thread % (R * R / 4) * 4;
    double sum[4] = {a.gram[at], a.gram[at + 1], a.gram[at + 2], a.gram[at + 3]};
    if (line >= 0) {
        whole end = a.held.starts[a.held.firsts[line + 1]];
        for (whole cell = a.held.starts[a.held.firsts[line]]; cell < end; cell++) {
            const real* row = a.other + (whole)a.held.places[cell] * R;
            Quad across = quad_at(row + at % R);
#pragma unroll
            for (int i = 0; i < 4; i++) sum[i] -= row[at / R] * across.at[i];
        }
    }
#pragma unroll
    for (int i = 0; i < 4; i++) a.q[4 * thread + i] = sum[i];
}

// Makes HALS sweeps starting from `ahead`, and then the extrapolation of Ang and Gillis 2019. Each
// thread takes one line. Its tally holds the squared projected gradient, xᵀQx − 2cᵀx, ‖c‖² and the
// number of sweeps.
struct Sweep {
    Factor x;
    const real* terms;
    const real* q;
    whole has_own_q;
    // Each line's c. The rows are `stride` apart, and still have to be multiplied by `scale`.
    const real* c;
    whole stride;
    double scale;
    Tally* tallies;
    // Whether the tally is measured before the sweeps instead of after them.
    whole measures_first;
    whole most_sweeps;
    // Sweeping ends once a move is below this share of the first.
    double settled;
    double beta;
    // Whether the extrapolation must be nonnegative.
    whole clips;
};

// Four neighbouring entries of a line's x, with the same entries of Qx and of c.
struct Four {
    Quad x, fitted, c;
};

// Returns the four entries from `first` on. A fully unrolled sweep takes minutes to compile, so the
// callers loop over groups of four. But x is in registers, which cannot be indexed at run time, so
// the group is picked out by comparing with each constant index.
__device__ inline Four four_of(const Sweep& a, whole line, const real* q, const real* x, int first) {
    Four four = {{}, {}, quad_at(a.c + line * a.stride + first)};
#pragma unroll
    for (int j = 0; j < R; j += 4)
#pragma unroll
        for (int i = 0; i < 4; i++) {
            Quad row = quad_at(q + (first + i) * R + j);
#pragma unroll
            for (int l = 0; l < 4; l++) four.fitted.at[i] += row.at[l] * x[j + l];
            if (j == first) four.x.at[i] = x[j + i];
        }
#pragma unroll
    for (int i = 0; i < 4; i++) four.c.at[i] *= (real)a.scale;
    return four;
}

__device__ inline Tally measured(const Sweep& a, whole line, const real* q, const real* x) {
    real gradient = 0, fitted = 0, size = 0;
#pragma unroll 1
    for (int first = 0; first < R; first += 4) {
        Four four = four_of(a, line, q, x, first);
#pragma unroll
        for (int i = 0; i < 4; i++) {
            EntryTerms penalty = terms_of(a.x, a.terms, line, first + i);
            real own = four.x.at[i], c = four.c.at[i], slope = four.fitted.at[i] - c;
            fitted += own * (slope - c);
            size += c * c;
            slope += penalty.linear + penalty.quadratic * own;
            if (own > 0 || slope < 0) gradient += slope * slope * or_one(a.x.free, line * R + first + i);
        }
    }
    return {{gradient, fitted, size, 0}};
}

// Makes one sweep over a line. Returns the squared move, weighted by the curvature so that the
// line's units do not affect when sweeping ends.
__device__ inline real swept(const Sweep& a, whole line, const real* q, real* x) {
    const bool is_single = sizeof(real) == sizeof(float);
    const real tiny = is_single ? 1e-18 : 1e-150, rounding = 30 * (is_single ? 1.2e-7 : 2.2e-16);
    real moved = 0;
#pragma unroll 1
    for (int first = 0; first < R; first += 4) {
        Four four = four_of(a, line, q, x, first);
#pragma unroll
        for (int i = 0; i < 4; i++) {
            int k = first + i;
            Quad row = quad_at(q + k * R + first);
            EntryTerms penalty = terms_of(a.x, a.terms, line, k);
            real old = four.x.at[i], curvature = row.at[i] + penalty.quadratic;
            real slope = four.fitted.at[i] - four.c.at[i] + penalty.linear + penalty.quadratic * old;
            // An entry whose curvature is zero to within rounding has no best value, and is left as
            // it is.
            bool is_known = curvature > tiny + rounding * a.q[k * R + k];
            real best = at_least(is_known ? old - slope / curvature : old, 0);
            if (or_one(a.x.free, line * R + k) == 0) best = old;
            moved += (best - old) * (best - old) * at_least(curvature, 0);
            four.x.at[i] = best;
#pragma unroll
            for (int later = i + 1; later < 4; later++) four.fitted.at[later] += row.at[later] * (best - old);
        }
#pragma unroll
        for (int j = 0; j < R; j++)
            if (j / 4 * 4 == first) x[j] = four.x.at[j % 4];
    }
    return moved;
}

KERNEL(sweep, Sweep) {
    const whole line = thread;
    if (line >= a.x.lines) return;
    real count = or_one(a.x.counts, line);
    Tally tally = {};
    if (count > 0) {
        const real* q = a.q + (a.has_own_q ? (line + 1) * R * R : 0);
        real x[R], enough = 0;
        load_row(x, a.x.ahead + line * R);
        if (a.measures_first) tally = measured(a, line, q, x);
        whole sweeps = 0;
        while (sweeps < a.most_sweeps) {
            real moved = swept(a, line, q, x);
            if (sweeps++ == 0) enough = (real)(a.settled * a.settled) * moved;
            if (moved <= enough) break;
        }
        if (!a.measures_first) tally = measured(a, line, q, x);
        tally.at[3] = sweeps;
#pragma unroll
        for (int j = 0; j < R; j += 4) {
            if (sweeps == 0) break;
            Quad solved = quad_of(x, j), beyond = quad_at(a.x.plain + line * R + j);
#pragma unroll
            for (int i = 0; i < 4; i++) {
                beyond.at[i] = solved.at[i] + (real)a.beta * (solved.at[i] - beyond.at[i]);
                if (a.clips) beyond.at[i] = at_least(beyond.at[i], 0);
            }
            *(Quad*)(a.x.plain + line * R + j) = solved;
            *(Quad*)(a.x.ahead + line * R + j) = beyond;
        }
    }
#pragma unroll
    for (int i = 0; i < 4; i++) tally.at[i] *= count;
    a.tallies[line] = tally;
}
