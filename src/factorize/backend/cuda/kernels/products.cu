// The products with V, and the sums over a factor, that both losses use.

// Copies a factor to rows that are `stride` apart, multiplying each line by its count. Each thread
// takes four numbers.
struct Place {
    const real* from;
    const real* counts;
    real* to;
    whole lines, stride;
};

KERNEL(place, Place) {
    whole line = thread / (R / 4);
    if (line >= a.lines) return;
    Quad quad = quad_at(a.from + 4 * thread);
    real count = or_one(a.counts, line);
#pragma unroll
    for (int i = 0; i < 4; i++) quad.at[i] *= count;
    *(Quad*)(a.to + line * a.stride + thread % (R / 4) * 4) = quad;
}

// For each segment of V, adds up its entries times their rows of `other`. Each thread takes four of
// the `width` columns.
struct Gather {
    Lines v;
    const real* other;
    const real* counts;
    real* partial;
    whole width;
};

KERNEL(gather, Gather) {
    whole quads = a.width / 4;
    if (thread >= a.v.segments * quads) return;
    Segment own = segment_of(a.v, thread / quads);
    const real* column = a.other + thread % quads * 4;
    Quad sum = {};
#pragma unroll 4
    for (whole entry = own.begin; entry < own.end; entry++) {
        whole place = place_of(a.v, entry);
        real value = value_of(a.v, own.line, entry) * or_one(a.counts, place);
        Quad row = quad_at(column + place * a.width);
#pragma unroll
        for (int i = 0; i < 4; i++) sum.at[i] += value * row.at[i];
    }
    *(Quad*)(a.partial + 4 * thread) = sum;
}

// For each line, adds up the rows of `partial` that belong to its segments.
struct AddSegments {
    Lines v;
    const real* partial;
    real* to;
    whole width;
};

KERNEL(add_segments, AddSegments) {
    whole line = thread / a.width;
    if (line >= a.v.lines) return;
    bool is_sparse = a.v.places;
    whole end = is_sparse ? a.v.firsts[line + 1] : a.v.segments, step = is_sparse ? 1 : a.v.lines;
    double sum = 0;
    for (whole index = is_sparse ? a.v.firsts[line] : line; index < end; index += step)
        sum += a.partial[index * a.width + thread % a.width];
    a.to[thread] = sum;
}

// Adds up each group of `span` consecutive rows into one row.
struct AddRows {
    const double* from;
    double* to;
    whole rows, width, span;
};

KERNEL(add_rows, AddRows) {
    whole begin = thread / a.width * a.span, end = lesser(begin + a.span, a.rows);
    if (begin >= a.rows) return;
    double sum = 0;
#pragma unroll 8
    for (whole row = begin; row < end; row++) sum += a.from[row * a.width + thread % a.width];
    a.to[thread] = sum;
}

// Computes a partial Gram matrix for each group of `span` lines. Each thread takes a 4×4 block of
// one.
struct Gram {
    const real* x;
    const real* counts;
    double* partial;
    whole lines, span;
};

KERNEL(gram, Gram) {
    const int quads = R / 4;
    whole part = thread / (quads * quads), end = lesser((part + 1) * a.span, a.lines);
    if (part * a.span >= a.lines) return;
    int top = thread / quads % quads * 4, left = thread % quads * 4;
    real sum[4][4] = {};
#pragma unroll 2
    for (whole line = part * a.span; line < end; line++) {
        Quad down = quad_at(a.x + line * R + top), across = quad_at(a.x + line * R + left);
        real count = or_one(a.counts, line);
#pragma unroll
        for (int i = 0; i < 16; i++) sum[i / 4][i % 4] += count * down.at[i / 4] * across.at[i % 4];
    }
#pragma unroll
    for (int i = 0; i < 16; i++)
        a.partial[(part * R + top + i / 4) * R + left + i % 4] = sum[i / 4][i % 4];
}

// For each group of `span` lines of `x`, which is one of the `factor`'s arrays, writes five rows of
// sums: of the entries, of the entries in the penalty's scale, of the squares of those, of the
// count of entries above `zero`, and of twice the prior's term. Each thread takes one component of
// one group.
struct Moments {
    Factor factor;
    const real* x;
    double* partial;
    whole span;
    double zero;
};

KERNEL(moments, Moments) {
    const Factor& f = a.factor;
    whole part = thread / R, k = thread % R, end = lesser((part + 1) * a.span, f.lines);
    if (part * a.span >= f.lines) return;
    real sum[5] = {}, zero = a.zero;
#pragma unroll 4
    for (whole line = part * a.span; line < end; line++) {
        whole at = line * R + k;
        real x = a.x[at], count = or_one(f.counts, line), scaled = x * or_one(f.scales, line);
        sum[0] += count * x;
        sum[1] += count * scaled;
        sum[2] += count * scaled * scaled;
        sum[3] += x > zero ? count : 0;
        if (f.ridge) sum[4] += count * f.ridge[at] * (x - f.centre[at]) * (x - f.centre[at]);
    }
#pragma unroll
    for (int i = 0; i < 5; i++) a.partial[(part * 5 + i) * R + k] = sum[i];
}
