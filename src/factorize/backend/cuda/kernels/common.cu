// What all kernels share. Each other file of this folder is compiled with this one before it, with
// REAL as float or double, and R as the rank rounded up to a multiple of 4.
//
// A run's factor is stored as one row of R numbers for each line of V, where the lines are V's rows
// for W and its columns for H. Threads never communicate, and sums over threads are added in a
// fixed order. So results are reproducible, and a plain loop over the grid can test this same
// source on a CPU.
//
// Every field of an argument struct has 8 bytes. `../arguments.rs` repeats the structs field by
// field, and must be kept in step.

typedef REAL real;
typedef long long whole;

// Declares a kernel. One launch runs `count` tasks, each with its own arguments and an equal share
// of the blocks. The body gets its task's arguments as `a`, and its number within the task as
// `thread`.
#define KERNEL(name, Arguments)                                                                    \
    __device__ inline void name##_thread(const Arguments& a, whole thread);                        \
    extern "C" __global__ void name(const Arguments* tasks, unsigned count, unsigned interleaved) { \
        unsigned blocks = gridDim.x / count;                                                       \
        const Arguments a = tasks[interleaved ? blockIdx.x % count : blockIdx.x / blocks];         \
        whole block = interleaved ? blockIdx.x / count : blockIdx.x % blocks;                      \
        name##_thread(a, block * blockDim.x + threadIdx.x);                                        \
    }                                                                                              \
    __device__ inline void name##_thread(const Arguments& a, whole thread)

// Four numbers, which are read and written together.
struct alignas(16) Quad {
    real at[4];
};

__device__ inline Quad quad_at(const real* from) { return *(const Quad*)from; }

__device__ inline void load_row(real* to, const real* from) {
#pragma unroll
    for (int k = 0; k < R; k += 4) {
        Quad quad = quad_at(from + k);
#pragma unroll
        for (int i = 0; i < 4; i++) to[k + i] = quad.at[i];
    }
}

__device__ inline Quad quad_of(const real* row, int first) {
    return {{row[first], row[first + 1], row[first + 2], row[first + 3]}};
}

__device__ inline whole lesser(whole a, whole b) { return a < b ? a : b; }

// Unlike fmax, this keeps a NaN, so that an overflow shows in the errors.
__device__ inline real at_least(real x, real least) { return x < least ? least : x; }

// A null array stands for all ones.
__device__ inline real or_one(const real* numbers, whole at) { return numbers ? numbers[at] : 1; }

// A matrix, seen as the lines of one side. Each line is cut into segments, so that long lines are
// spread over several threads.
struct Lines {
    // The values in float.
    const float* narrow;
    // The same values in double, or null if float holds them exactly.
    const double* wide;
    // These four are null for a dense matrix. For a sparse one they hold the position of each entry
    // in its line, the first entry of each segment, the line of each segment, and the first segment
    // of each line.
    const unsigned* places;
    const whole* starts;
    const unsigned* owners;
    const whole* firsts;
    whole lines, segments;
    // The length of a line. Then, for a dense matrix, the length of a segment, the distance between
    // lines, and the distance between the cells of a line.
    whole length, span, line_stride, place_stride;
};

struct Segment {
    whole line, begin, end;
};

__device__ inline Segment segment_of(const Lines& v, whole index) {
    if (v.places) return {v.owners[index], v.starts[index], v.starts[index + 1]};
    whole begin = index / v.lines * v.span;
    return {index % v.lines, begin, lesser(begin + v.span, v.length)};
}

__device__ inline whole place_of(const Lines& v, whole entry) {
    return v.places ? v.places[entry] : entry;
}

__device__ inline whole address_of(const Lines& v, whole line, whole entry) {
    return v.places ? entry : line * v.line_stride + entry * v.place_stride;
}

__device__ inline real value_of(const Lines& v, whole line, whole entry) {
    whole at = address_of(v, line, entry);
    if (sizeof(real) == sizeof(double) && v.wide) return v.wide[at];
    return v.narrow[at];
}

// One factor of one run. Any of the arrays after `plain` may be null.
struct Factor {
    // The last solution: `ahead` is extrapolated, and `plain` is not.
    real* ahead;
    real* plain;
    // For each line: how often a resample has drawn it, and the scale by which it is multiplied
    // before the penalty applies.
    const real* counts;
    const real* scales;
    // For each entry: the prior's ridge and centre, and a one if it is not pinned.
    const real* ridge;
    const real* centre;
    const real* free;
    whole lines;
};

// The penalty and the prior for one entry x, which add linear·x + ½·quadratic·x² to the objective.
struct EntryTerms {
    real linear, quadratic;
};

// The terms for component k of one line. `terms` holds the penalty's R linear terms, and then its R
// quadratic terms.
__device__ inline EntryTerms terms_of(const Factor& x, const real* terms, whole line, int k) {
    real scale = or_one(x.scales, line), ridge = x.ridge ? x.ridge[line * R + k] : 0;
    real pull = x.ridge ? ridge * x.centre[line * R + k] : 0;
    return {terms[k] * scale - pull, terms[R + k] * scale * scale + ridge};
}

// What a thread adds to the measures of its run.
struct Tally {
    double at[4];
};
