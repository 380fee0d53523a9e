// Puts V in the forms that the other kernels read.

// Copies the cells times `scale` to `narrow` and `wide`, with missing cells as zeros. It may work
// in place, unless it transposes.
struct Convert {
    Lines from;
    float* narrow;
    double* wide;
    whole cells;
    // If this is not zero, `from` has this many rows and is transposed on the way.
    whole rows;
    double scale;
};

KERNEL(convert, Convert) {
    if (thread >= a.cells) return;
    whole at = a.rows ? thread % a.rows * (a.cells / a.rows) + thread / a.rows : thread;
    double value = a.from.wide ? a.from.wide[at] : a.from.narrow[at];
    value = value == value ? value * a.scale : 0;
    a.narrow[thread] = value;
    if (a.wide) a.wide[thread] = value;
}

// Writes the entries of a sparse matrix into a dense one of zeros.
struct Expand {
    Lines from;
    float* to;
};

KERNEL(expand, Expand) {
    if (thread >= a.from.segments) return;
    Segment own = segment_of(a.from, thread);
    for (whole entry = own.begin; entry < own.end; entry++)
        a.to[own.line * a.from.length + a.from.places[entry]] = a.from.narrow[entry];
}

// Sets the cells of `from` that the sparse matrix `cells` lists to zero.
struct Erase {
    Lines from;
    Lines cells;
};

KERNEL(erase, Erase) {
    if (thread >= a.cells.segments) return;
    const Lines& v = a.from;
    Segment own = segment_of(a.cells, thread);
    for (whole cell = own.begin; cell < own.end; cell++) {
        whole place = a.cells.places[cell], entry = place;
        if (v.places) {
            whole end = v.starts[v.firsts[own.line + 1]], above = end;
            for (entry = v.starts[v.firsts[own.line]]; entry < above;) {
                whole middle = (entry + above) / 2;
                if (v.places[middle] < place) entry = middle + 1;
                else above = middle;
            }
            if (entry == end || v.places[entry] != place) continue;
        }
        whole at = address_of(v, own.line, entry);
        ((float*)v.narrow)[at] = 0;
        if (v.wide) ((double*)v.wide)[at] = 0;
    }
}
