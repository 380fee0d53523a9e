// Lets a C++ compiler build the CUDA kernels. The emulator calls one once for each thread of its grid.

#include <cmath>

#define __global__
#define __device__

using std::log;
using std::sqrt;

inline float __fdividef(float a, float b) { return a / b; }

struct Index {
    unsigned x;
};
static thread_local Index gridDim, blockDim, blockIdx, threadIdx;

// Backwards, since no thread may rely on coming after another.
extern "C" void run_grid(void (*kernel)(void*, unsigned, unsigned), unsigned blocks, unsigned threads,
                         void** parameters) {
    gridDim.x = blocks, blockDim.x = threads;
    for (blockIdx.x = blocks; blockIdx.x-- > 0;)
        for (threadIdx.x = threads; threadIdx.x-- > 0;)
            kernel(*(void**)parameters[0], *(unsigned*)parameters[1], *(unsigned*)parameters[2]);
}
