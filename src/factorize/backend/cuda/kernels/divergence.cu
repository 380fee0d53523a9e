// The multiplicative update under the Kullback-Leibler divergence, as `../../cpu` has it.

// The least that an entry, or a fitted value, counts as.
#define FLOOR ((real)1e-16)

// For each segment, Σ ω·v/y times the rows of `other`, where y is the fitted value. Its tally, if
// that is not null, is Σ ω·v·ln(v/y), and over the cells that count, Σ (v − y)² and Σ y².
struct Ratio {
    Lines v;
    // Dense, as V then is. Its `lines` are zero if all cells count alike.
    Lines weights;
    double scale, weight_scale;
    const real* x;
    const real* counts;
    const real* other;
    const real* other_counts;
    real* partial;
    Tally* tallies;
};

KERNEL(ratio, Ratio) {
    if (thread >= a.v.segments) return;
    Segment own = segment_of(a.v, thread);
    real x[R], row[R], sum[R] = {}, tally[3] = {};
    real count = or_one(a.counts, own.line), scale = a.scale, weight_scale = a.weight_scale;
    load_row(x, a.x + own.line * R);
#pragma unroll 1
    for (whole entry = own.begin; count > 0 && entry < own.end; entry++) {
        whole place = place_of(a.v, entry);
        real times = or_one(a.other_counts, place);
        real weight = a.weights.lines ? weight_scale * value_of(a.weights, own.line, entry) : 1;
        if (times * weight == 0) continue;
        load_row(row, a.other + place * R);
        real v = scale * value_of(a.v, own.line, entry), y = 0;
#pragma unroll
        for (int k = 0; k < R; k++) y += x[k] * row[k];
        real ratio = v / at_least(y, FLOOR), share = times * weight * ratio;
#pragma unroll
        for (int k = 0; k < R; k++) sum[k] += share * row[k];
        if (a.tallies) {
            if (ratio > 0) tally[0] += times * weight * v * log(ratio);
            tally[1] += times * (v - y) * (v - y);
            tally[2] += times * y * y;
        }
    }
#pragma unroll
    for (int k = 0; k < R; k += 4) *(Quad*)(a.partial + thread * R + k) = quad_of(sum, k);
    if (a.tallies) a.tallies[thread] = {{count * tally[0], count * tally[1], count * tally[2], 0}};
}

// The gradient is down − up, apart from the penalty. A thread takes four entries. Its tally is the
// squared projected gradient and ⟨x, down⟩, before any update.
struct Multiply {
    Factor x;
    // After the penalty's two rows, they have a third, which is part of `down` in every line.
    const real* terms;
    const real* up;
    // If not null, the rest of `down` is this times `down_scale`.
    const real* down;
    double down_scale;
    Tally* tallies;
    // An entry up to this is at its bound.
    double zero;
    whole updates;
    // Negative for no extrapolation.
    double beta;
};

// x·numerator/denominator, kept above the floor unless zero is right whatever the rest is.
__device__ inline real multiplied(real x, real numerator, real denominator) {
    if (numerator <= 0) return 0;
    return at_least(denominator > 0 ? x * (numerator / denominator) : x, FLOOR);
}

// The z at which quadratic·z² + linear·z = x·up, in whichever form does not cancel.
__device__ inline real updated(real x, real up, real linear, real quadratic) {
    if (quadratic <= 0) return multiplied(x, up, linear);
    real half = linear / 2, root = sqrt(half * half + x * up * quadratic);
    return half < 0 ? (root - half) / quadratic : multiplied(x, up, half + root);
}

// Goes on by β times the last change, by multiplying, so that an entry stays positive.
__device__ inline real extrapolated(real now, real old, real beta) {
    const real most_change = 4;
    bool rises = now > old;
    real smaller = rises ? old : now, change = smaller > 0 ? (rises ? now : old) / smaller : 1;
    real further = 1 + beta * ((change < most_change ? change : most_change) - 1);
    return now > 0 ? multiplied(now, rises ? further : 1, rises ? 1 : further) : now;
}

KERNEL(multiply, Multiply) {
    whole line = thread / (R / 4), at = 4 * thread;
    if (line >= a.x.lines) return;
    real count = or_one(a.x.counts, line), gradient = 0, fitted = 0;
    Quad x = quad_at(a.x.ahead + at), plain = quad_at(a.x.plain + at), up = quad_at(a.up + at);
#pragma unroll
    for (int i = 0; i < 4; i++) {
        int k = thread % (R / 4) * 4 + i;
        Price price = price_of(a.x, a.terms, line, k);
        real own = x.at[i], down = a.terms[2 * R + k];
        if (a.down) down += (real)a.down_scale * a.down[at + i];
        fitted += own * down;
        if (or_one(a.x.free, at + i) == 0) continue;
        real slope = down - up.at[i] + price.linear + price.quadratic * own;
        if (own > (real)a.zero || slope < 0) gradient += slope * slope;
        real next = updated(own, up.at[i], down + price.linear, price.quadratic);
        x.at[i] = a.beta < 0 ? next : extrapolated(next, plain.at[i], a.beta);
        plain.at[i] = next;
    }
    if (a.updates && count > 0) {
        *(Quad*)(a.x.ahead + at) = x;
        *(Quad*)(a.x.plain + at) = plain;
    }
    a.tallies[thread] = {{(double)count * gradient, (double)count * fitted, 0, 0}};
}
