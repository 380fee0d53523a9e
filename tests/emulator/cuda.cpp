// Stands in for NVIDIA's driver, cuBLAS and NVRTC, so that the real binary can be tested with no GPU.
// The kernels are built as plain C++, and OpenBLAS does the products. It is for tests only.
//
// It is stricter than a card: fresh memory holds NaNs and ends at a page that cannot be touched, a
// misaligned access stops the process, and a product rounds by the place in its result.
//
//   EMULATOR_GPUS      how many cards there are (1)
//   EMULATOR_VERSION   the driver's version of CUDA (13000)
//   EMULATOR_SKIP      a kernel that does nothing, or `gemm`
//   EMULATOR_FOLDER    `journal` there gets a line for each upload, product and allocation. While a
//                      file `broken` is there, every call to a card fails, and while `full` is, every
//                      allocation.

#include <dlfcn.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <fstream>
#include <map>
#include <mutex>
#include <string>
#include <vector>

namespace {

enum { INVALID_VALUE = 1, OUT_OF_MEMORY = 2, NO_DEVICE = 100, INVALID_CONTEXT = 201, NOT_FOUND = 500, ILLEGAL_ADDRESS = 700 };
const size_t PAGE = sysconf(_SC_PAGESIZE), MEMORY = 8ull << 30;

struct Allocation {
    size_t bytes;
    intptr_t context;
};
std::mutex mutex;
std::map<char*, Allocation> allocations;
std::map<intptr_t, size_t> allocated;
// One more than the number of the thread's card.
thread_local intptr_t context;

std::string variable(const char* name, const char* otherwise) {
    return getenv(name) ? getenv(name) : otherwise;
}

bool is_there(const char* file) {
    return getenv("EMULATOR_FOLDER") && access((variable("EMULATOR_FOLDER", "") + "/" + file).c_str(), F_OK) == 0;
}

void note(const char* event, size_t number) {
    if (!getenv("EMULATOR_FOLDER")) return;
    std::ofstream(variable("EMULATOR_FOLDER", "") + "/journal", std::ios::app)
        << event + (" " + std::to_string(number)) + "\n";
}

int card_status() { return !context ? INVALID_CONTEXT : is_there("broken") ? ILLEGAL_ADDRESS : 0; }

// Whether these bytes lie within one allocation on the thread's card.
bool is_allocated(const void* at, size_t bytes) {
    std::lock_guard lock(mutex);
    auto after = allocations.upper_bound((char*)at);
    if (after == allocations.begin()) return false;
    auto& [first, allocation] = *--after;
    return allocation.context == context && (char*)at + bytes <= first + allocation.bytes;
}

size_t rounded_up(size_t bytes, size_t unit) { return (bytes + unit - 1) / unit * unit; }

struct Kernel {
    std::string name;
    void* function;
    void (*run_grid)(void*, unsigned, unsigned, void**);
    intptr_t context;
};

struct Program {
    std::string text, library;
};

// With all but the first 10 bits of each fraction cut off.
std::vector<float> in_tf32(const float* numbers, size_t count) {
    std::vector<float> cut(numbers, numbers + count);
    for (float& number : cut) {
        uint32_t bits;
        memcpy(&bits, &number, 4);
        bits &= ~0x1fffu;
        memcpy(&number, &bits, 4);
    }
    return cut;
}

}  // namespace

#define ON_CARD \
    if (int status = card_status()) return status;

extern "C" {

void cblas_sgemm(int order, int trans_a, int trans_b, int m, int n, int k, float alpha, const float* a, int lda,
                 const float* b, int ldb, float beta, float* c, int ldc);

int cuDeviceGetCount(int* count) { return *count = stoi(variable("EMULATOR_GPUS", "1")), 0; }
int cuInit(unsigned) { return variable("EMULATOR_GPUS", "1") == "0" ? NO_DEVICE : 0; }
int cuDriverGetVersion(int* version) { return *version = stoi(variable("EMULATOR_VERSION", "13000")), 0; }
int cuDeviceGet(int* device, int number) { return *device = number, 0; }
int cuDeviceGetName(char* name, int size, int) { return snprintf(name, size, "Emulator on the CPU"), 0; }
// The two attributes are those of the compute capability.
int cuDeviceGetAttribute(int* value, int which, int) { return *value = which == 75 ? 9 : 0, which == 75 || which == 76 ? 0 : INVALID_VALUE; }
int cuDevicePrimaryCtxRetain(intptr_t* made, int device) { return *made = device + 1, 0; }
int cuCtxSetCurrent(intptr_t current) { return context = current, 0; }
int cuCtxSynchronize() { return card_status(); }

int cuGetErrorString(int error, const char** text) {
    *text = error == OUT_OF_MEMORY     ? "out of memory"
            : error == NO_DEVICE       ? "no CUDA-capable device is detected"
            : error == ILLEGAL_ADDRESS ? "an illegal memory access was encountered"
                                       : "the call was wrong";
    return 0;
}

int cuMemGetInfo_v2(size_t* free, size_t* total) {
    ON_CARD
    return *free = *total = MEMORY, 0;
}

int cuMemAlloc_v2(char** at, size_t bytes) {
    ON_CARD
    if (bytes == 0) return INVALID_VALUE;
    if (is_there("full")) return OUT_OF_MEMORY;
    size_t pages = rounded_up(bytes, PAGE);
    char* first = (char*)mmap(nullptr, pages + PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (first == MAP_FAILED) return OUT_OF_MEMORY;
    memset(first, 0xff, pages);
    mprotect(first + pages, PAGE, PROT_NONE);
    *at = first + pages - rounded_up(bytes, 16);
    std::lock_guard lock(mutex);
    allocations[*at] = {bytes, context};
    note("allocated", allocated[context] += bytes);
    return 0;
}

int cuMemFree_v2(char* at) {
    if (!is_allocated(at, 1)) abort();
    std::lock_guard lock(mutex);
    size_t bytes = allocations.at(at).bytes;
    allocations.erase(at);
    note("allocated", allocated[context] -= bytes);
    return munmap(at + rounded_up(bytes, 16) - rounded_up(bytes, PAGE), rounded_up(bytes, PAGE) + PAGE);
}

int cuMemsetD8_v2(void* to, unsigned char value, size_t bytes) {
    ON_CARD
    return is_allocated(to, bytes) ? memset(to, value, bytes), 0 : INVALID_VALUE;
}

int cuMemcpyHtoD_v2(void* to, const void* from, size_t bytes) {
    ON_CARD
    if (bytes > 50000) note("upload", bytes);
    return is_allocated(to, bytes) ? memcpy(to, from, bytes), 0 : INVALID_VALUE;
}

int cuMemcpyHtoDAsync_v2(void* to, const void* from, size_t bytes, void*) { return cuMemcpyHtoD_v2(to, from, bytes); }

int cuMemcpyDtoH_v2(void* to, const void* from, size_t bytes) {
    ON_CARD
    return is_allocated(from, bytes) ? memcpy(to, from, bytes), 0 : INVALID_VALUE;
}

int cuMemcpyDtoD_v2(void* to, const void* from, size_t bytes) {
    return is_allocated(to, bytes) ? cuMemcpyDtoH_v2(to, from, bytes) : INVALID_VALUE;
}

// The image is the path of a library.
int cuModuleLoadData(void** module, const char* image) {
    ON_CARD
    return (*module = dlopen(image, RTLD_NOW)) ? 0 : INVALID_VALUE;
}

int cuModuleGetFunction(Kernel** kernel, void* module, const char* name) {
    *kernel = new Kernel{name, dlsym(module, name), (decltype(Kernel::run_grid))dlsym(module, "run_grid"), context};
    return (*kernel)->function ? 0 : NOT_FOUND;
}

int cuLaunchKernel(Kernel* kernel, unsigned blocks, unsigned, unsigned, unsigned threads, unsigned, unsigned,
                   unsigned, void*, void** parameters, void**) {
    ON_CARD
    if (kernel->context != context || blocks == 0 || !is_allocated(*(void**)parameters[0], 8)) return INVALID_VALUE;
    if (kernel->name == "sweep" || kernel->name == "multiply") note("together", *(unsigned*)parameters[1]);
    if (kernel->name != variable("EMULATOR_SKIP", "")) kernel->run_grid(kernel->function, blocks, threads, parameters);
    return 0;
}

int cublasCreate_v2(intptr_t* handle) { return *handle = context, card_status(); }

int cublasGemmEx(intptr_t handle, int trans_a, int trans_b, int m, int n, int k, const float* alpha, const float* a,
                 int type_a, int lda, const float* b, int type_b, int ldb, const float* beta, float* c, int type_c,
                 int ldc, int compute, int) {
    const int EXECUTION_FAILED = 13, WRONG_ARGUMENT = 7, F32 = 68, TF32 = 77, BY_COLUMNS = 102, PLAIN = 111;
    if (card_status() || handle != context) return EXECUTION_FAILED;
    size_t in_a = (size_t)lda * k, in_b = (size_t)ldb * (trans_b ? k : n);
    if (trans_a || type_a || type_b || type_c || (compute != F32 && compute != TF32) || lda < m || ldc < m ||
        ldb < (trans_b ? n : k) || !is_allocated(a, 4 * in_a) || !is_allocated(b, 4 * in_b) ||
        !is_allocated(c, 4 * (size_t)ldc * n))
        return WRONG_ARGUMENT;
    note(compute == TF32 ? "tf32" : "f32", m);
    if (variable("EMULATOR_SKIP", "") == "gemm") return 0;
    std::vector<float> cut_a, cut_b;
    if (compute == TF32) cut_a = in_tf32(a, in_a), cut_b = in_tf32(b, in_b), a = cut_a.data(), b = cut_b.data();
    // The later rows of the result are summed in two pieces, as a card may do with some of its tiles.
    int top = m / 2, first = k / 3;
    auto product = [&](int row, int rows, int from, int depth, float kept) {
        cblas_sgemm(BY_COLUMNS, PLAIN, PLAIN + trans_b, rows, n, depth, *alpha, a + row + (size_t)from * lda, lda,
                    b + (size_t)from * (trans_b ? ldb : 1), ldb, kept, c + row, ldc);
    };
    product(0, top, 0, k, *beta);
    product(top, m - top, first, k - first, *beta);
    if (first) product(top, m - top, 0, first, 1);
    return 0;
}

int nvrtcGetNumSupportedArchs(int* count) { return *count = 1, 0; }
int nvrtcGetSupportedArchs(int* all) { return *all = 90, 0; }
int nvrtcCreateProgram(Program** program, const char* text, const char*, int, void*, void*) { return *program = new Program{text, ""}, 0; }
int nvrtcDestroyProgram(Program** program) { return delete *program, 0; }

// HOST_HEADER and CACHE are paths that the build defines.
int nvrtcCompileProgram(Program* program, int count, const char** options) {
    std::string flags = "-std=c++17 -O2 -w -shared -fPIC -fno-strict-aliasing -fsanitize=alignment "
                        "-fsanitize-undefined-trap-on-error -include '" HOST_HEADER "'";
    for (int at = 0; at < count; at++)
        if (options[at][1] == 'D') flags += std::string(" ") + options[at];
    program->library = CACHE "/" + std::to_string(std::hash<std::string>()(flags + program->text)) + ".so";
    if (access(program->library.c_str(), F_OK) == 0) return 0;
    std::string own = program->library + "." + std::to_string(gettid());
    FILE* compiler = popen(("c++ " + flags + " -x c++ - -o '" + own + "'").c_str(), "w");
    fputs(program->text.c_str(), compiler);
    return pclose(compiler) == 0 && rename(own.c_str(), program->library.c_str()) == 0 ? 0 : 6;
}

int nvrtcGetCUBINSize(Program* program, size_t* size) { return *size = program->library.size() + 1, 0; }
int nvrtcGetCUBIN(Program* program, char* image) { return strcpy(image, program->library.c_str()), 0; }
int nvrtcGetPTXSize(Program*, size_t*) { return 1; }
int nvrtcGetPTX(Program*, char*) { return 1; }
int nvrtcGetProgramLogSize(Program*, size_t* size) { return *size = 1, 0; }
int nvrtcGetProgramLog(Program*, char* log) { return *log = 0, 0; }
}
