// The part of CUDA C++ that the kernels use, for a host compiler. Anything else fails to compile.
//
// Kernels are built with -fsanitize=thread but not linked with its library: machine.cpp supplies the hooks that the
// compiler puts before every memory access.

struct Index {
    unsigned x;
};

extern "C" {
Index emu_thread() __attribute__((const));
Index emu_block() __attribute__((const));
void emu_barrier(int line);
unsigned long long emu_shuffle(unsigned mask, unsigned long long bits, int lane, int line);
unsigned emu_ballot(unsigned mask, bool vote, int line);
}

#define __global__ __attribute__((noinline))
#define __device__
#define __forceinline__ inline __attribute__((always_inline))
#define __launch_bounds__(...)
#define __shared__ __attribute__((aligned(4096), used))  // the gaps between arrays catch overruns
#define threadIdx emu_thread()
#define blockIdx emu_block()
#define __syncthreads() emu_barrier(__LINE__)
#define LANE int(threadIdx.x % 32)
#define __shfl_sync(mask, value, lane) shuffled(mask, value, lane, __LINE__)
#define __shfl_xor_sync(mask, value, gap) __shfl_sync(mask, value, LANE ^ (gap))
#define __shfl_down_sync(mask, value, gap) __shfl_sync(mask, value, LANE + (gap) < 32 ? LANE + (gap) : LANE)
#define __ballot_sync(mask, vote) emu_ballot(mask, vote, __LINE__)

__forceinline__ float fabsf(float a) { return __builtin_fabsf(a); }
__forceinline__ float floorf(float a) { return __builtin_floorf(a); }
__forceinline__ float sqrtf(float a) { return __builtin_sqrtf(a); }
__forceinline__ float logf(float a) { return __builtin_logf(a); }
__forceinline__ float fminf(float a, float b) { return __builtin_fminf(a, b); }
__forceinline__ float fmaxf(float a, float b) { return __builtin_fmaxf(a, b); }
__forceinline__ bool isnan(float a) { return __builtin_isnan(a); }
__forceinline__ float __int_as_float(int bits) { return __builtin_bit_cast(float, bits); }
__forceinline__ int __float_as_int(float a) { return __builtin_bit_cast(int, a); }
__forceinline__ int __clz(int a) { return a ? __builtin_clz(a) : 32; }
__forceinline__ int min(int a, int b) { return a < b ? a : b; }
__forceinline__ int max(int a, int b) { return a > b ? a : b; }

__forceinline__ unsigned long long shuffled(unsigned mask, unsigned long long value, int lane, int line) {
    return emu_shuffle(mask, value, lane, line);
}
__forceinline__ int shuffled(unsigned mask, int value, int lane, int line) {
    return int(emu_shuffle(mask, unsigned(value), lane, line));
}
__forceinline__ float shuffled(unsigned mask, float value, int lane, int line) {
    return __int_as_float(shuffled(mask, __float_as_int(value), lane, line));
}

struct alignas(8) float2 {
    float x, y;
};
struct alignas(16) float4 {
    float x, y, z, w;
};
__forceinline__ float2 make_float2(float x, float y) { return {x, y}; }
__forceinline__ float4 make_float4(float x, float y, float z, float w) { return {x, y, z, w}; }

// EXPORT(kernel) adds kernel_call(values) and kernel_signature(), which is the compiler's own spelling of its type.
template <int... K>
struct Places {};

template <class... Args, int... K>
__attribute__((no_sanitize("thread"))) void call(void (*kernel)(Args...), void** values, Places<K...>) {
    kernel(*static_cast<Args*>(values[K])...);
}

template <class... Args>
void call(void (*kernel)(Args...), void** values) {
    call(kernel, values, Places<__integer_pack(int(sizeof...(Args)))...>());
}

template <class... Args>
const char* signature(void (*)(Args...)) {
    return __PRETTY_FUNCTION__;
}

#define EXPORT(kernel)                                                     \
    extern "C" void kernel##_call(void** values) { call(kernel, values); } \
    extern "C" const char* kernel##_signature() { return signature(kernel); }
