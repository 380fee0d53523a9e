// The multiplicative update under the Kullback-Leibler divergence, the same as in `../../cpu`.

// The lower bound on an entry of a factor, and on a fitted value that is divided by.
#define FLOOR ((real)1e-16)

// For each segment, computes Σ ω·v/y times the rows of `other`, where ω is a cell's weight and y
// its fitted value. If `tallies` is not null, each segment also writes Σ ω·v·ln(v/y), and
// Σ (v − y)² and Σ y² over the cells that count.
struct Ratio {
    Lines v;
    // The weights, which are dense, as V then is too. `weights.lines` is zero if there are none.
    Lines weights;
    double scale, weight_scale;
    const real* x;
    const real* counts;
    const real* other;
    const real* other_counts;
    real* partial;
    Tally* tallies;
};

// Division in float is approximate, since exact rounding would put a branch in the loop. It is off
// by at most two units in the last place.
__device__ inline float divided(float a, float b) { return __fdividef(a, b); }
__device__ inline double divided(double a, double b) { return a / b; }

// Adds one segment's terms to `sum` and `tally`. `is_plain` is the fast case: V is dense and in
// float, it has no weights, and the other side is not resampled. The loop then has no branches, so
// the loads of several cells can overlap, as far as there are registers for them.
template <bool is_plain, bool has_tally>
__device__ inline void add_ratios(const Ratio& a, Segment own, const real* x, real* sum, real* tally) {
    const real scale = a.scale, weight_scale = a.weight_scale;
    const float* cell = a.v.narrow + address_of(a.v, own.line, own.begin);
    const real* next_row = a.other + own.begin * R;
    const int length = own.end - own.begin;
    constexpr int together = is_plain && R <= 32 ? 4 : 1;
#pragma unroll together
    for (int at = 0; at < length; at++, cell += a.v.place_stride, next_row += R) {
        whole entry = own.begin + at, place = is_plain ? entry : place_of(a.v, entry);
        real v = scale * (is_plain ? *cell : value_of(a.v, own.line, entry));
        real times = is_plain ? 1 : or_one(a.other_counts, place), weight = 1, row[R], ys[4] = {};
        if (!is_plain && a.weights.lines) weight = weight_scale * value_of(a.weights, own.line, entry);
        if (times * weight == 0) continue;
        load_row(row, is_plain ? next_row : a.other + place * R);
#pragma unroll
        for (int k = 0; k < R; k++) ys[k % 4] += x[k] * row[k];
        real y = (ys[0] + ys[1]) + (ys[2] + ys[3]);
        real ratio = divided(v, at_least(y, FLOOR)), share = times * weight * ratio;
#pragma unroll
        for (int k = 0; k < R; k++) sum[k] += share * row[k];
        if (has_tally) {
            tally[0] += times * weight * v * log(ratio > 0 ? ratio : 1);
            tally[1] += times * (v - y) * (v - y);
            tally[2] += times * y * y;
        }
    }
}

KERNEL(ratio, Ratio) {
    if (thread >= a.v.segments) return;
    Segment own = segment_of(a.v, thread);
    real x[R], sum[R] = {}, tally[3] = {}, count = or_one(a.counts, own.line);
    load_row(x, a.x + own.line * R);
    if (count == 0) own.end = own.begin;
    bool is_plain = sizeof(real) == sizeof(float) && !a.v.places && !a.weights.lines && !a.other_counts;
    if (is_plain && a.tallies) add_ratios<true, true>(a, own, x, sum, tally);
    else if (is_plain) add_ratios<true, false>(a, own, x, sum, tally);
    else if (a.tallies) add_ratios<false, true>(a, own, x, sum, tally);
    else add_ratios<false, false>(a, own, x, sum, tally);
#pragma unroll
    for (int k = 0; k < R; k += 4) *(Quad*)(a.partial + thread * R + k) = quad_of(sum, k);
    if (a.tallies) a.tallies[thread] = {{count * tally[0], count * tally[1], count * tally[2], 0}};
}

// Measures the gradient, which is down − up plus the penalty's, and if `updates` is set applies the
// multiplicative update. Each thread takes every `threads`-th quad of four entries. Each tally
// holds the squared projected gradient and ⟨x, down⟩, both from before the update.
struct Multiply {
    Factor x;
    // Three rows of R numbers: the penalty's linear terms, its quadratic terms, and the part of
    // `down` that is the same in every line.
    const real* terms;
    const real* up;
    // If not null, the rest of `down` is this times `down_scale`.
    const real* down;
    double down_scale;
    Tally* tallies;
    whole threads;
    // An entry up to this size counts as being at its bound.
    double zero;
    whole updates;
    // How far to extrapolate. A negative value means not at all.
    double beta;
};

// x·numerator/denominator, but at least FLOOR. If the numerator is not positive the result is zero,
// which is then the best value whatever the other entries are.
__device__ inline real multiplied(real x, real numerator, real denominator) {
    if (numerator <= 0) return 0;
    return at_least(denominator > 0 ? x * (numerator / denominator) : x, FLOOR);
}

// The update of x under a penalty: the root z of quadratic·z² + linear·z = x·up. It is computed in
// whichever form avoids cancellation.
__device__ inline real updated(real x, real up, real linear, real quadratic) {
    if (quadratic <= 0) return multiplied(x, up, linear);
    real half = linear / 2, root = sqrt(half * half + x * up * quadratic);
    return half < 0 ? (root - half) / quadratic : multiplied(x, up, half + root);
}

// Extrapolates the change from `old` to `now` by β. It works on the ratio of the two and not on
// their difference, so that the entry stays positive.
__device__ inline real extrapolated(real now, real old, real beta) {
    const real most_change = 4;
    bool rises = now > old;
    real smaller = rises ? old : now, change = smaller > 0 ? (rises ? now : old) / smaller : 1;
    real further = 1 + beta * ((change < most_change ? change : most_change) - 1);
    return now > 0 ? multiplied(now, rises ? further : 1, rises ? 1 : further) : now;
}

__device__ inline void multiply_quad(const Multiply& a, whole quad, Tally& tally) {
    whole line = quad / (R / 4), at = 4 * quad;
    real count = or_one(a.x.counts, line), gradient = 0, fitted = 0;
    Quad x = quad_at(a.x.ahead + at), up = quad_at(a.up + at);
    Quad plain = a.updates ? quad_at(a.x.plain + at) : x;
#pragma unroll
    for (int i = 0; i < 4; i++) {
        int k = quad % (R / 4) * 4 + i;
        EntryTerms penalty = terms_of(a.x, a.terms, line, k);
        real own = x.at[i], down = a.terms[2 * R + k];
        if (a.down) down += (real)a.down_scale * a.down[at + i];
        fitted += own * down;
        if (or_one(a.x.free, at + i) == 0) continue;
        real slope = down - up.at[i] + penalty.linear + penalty.quadratic * own;
        if (own > (real)a.zero || slope < 0) gradient += slope * slope;
        if (!a.updates) continue;
        real next = updated(own, up.at[i], down + penalty.linear, penalty.quadratic);
        x.at[i] = a.beta < 0 ? next : extrapolated(next, plain.at[i], a.beta);
        plain.at[i] = next;
    }
    if (a.updates && count > 0) {
        *(Quad*)(a.x.ahead + at) = x;
        *(Quad*)(a.x.plain + at) = plain;
    }
    tally.at[0] += (double)count * gradient;
    tally.at[1] += (double)count * fitted;
}

KERNEL(multiply, Multiply) {
    if (thread >= a.threads) return;
    Tally tally = {};
    for (whole quad = thread; quad < a.x.lines * (R / 4); quad += a.threads) multiply_quad(a, quad, tally);
    a.tallies[thread] = tally;
}
