// What all kernels share. Names in capitals that are not defined here come from program.py.
//
// Every grid has one dimension, so no image shape meets the limit of 65535 blocks along the others, and every block
// but those of `evaluate` has THREADS threads. Indices are 32-bit, which LARGEST_IMAGE in device.py makes safe. No
// result depends on the order in which blocks or warps run. Threads beyond the edge of an array stay for every barrier
// and shuffle.

// Asking for three blocks per multiprocessor leaves each thread enough registers not to spill.
#define KERNEL extern "C" __global__ void __launch_bounds__(THREADS, 3)
#define INLINE __device__ __forceinline__
#define MISSING __int_as_float(0x7fffffff)
#define ENDLESS __int_as_float(0x7f800000)

constexpr int WARP = 32;
constexpr int WARPS = THREADS / WARP;
constexpr unsigned ALL_LANES = 0xffffffffu;

INLINE int thread_number() { return blockIdx.x * THREADS + threadIdx.x; }

INLINE int ceil_div(int count, int size) { return (count + size - 1) / size; }

INLINE bool within(int index, int count) { return unsigned(index) < unsigned(count); }

INLINE float square(float value) { return value * value; }

struct Corner {
    int row, col;
};

// The first pixel of this block's tile, where tiles cover an image row by row.
INLINE Corner tile_corner(int cols, int tile_rows, int tile_cols) {
    const int across = ceil_div(cols, tile_cols), tile = blockIdx.x;
    return {tile / across * tile_rows, tile % across * tile_cols};
}

// Whether any thread of the block says yes. All must call it, and `votes` is shared memory that serves only once.
INLINE bool any_thread(bool yes, unsigned (&votes)[WARPS]) {
    const unsigned lanes = __ballot_sync(ALL_LANES, yes);
    if (threadIdx.x % WARP == 0) votes[threadIdx.x / WARP] = lanes;
    __syncthreads();
    return __ballot_sync(ALL_LANES, votes[threadIdx.x % WARPS] != 0) != 0;
}

struct Sum {
    INLINE float operator()(float a, float b) const { return a + b; }
};

// Combine each of N values over aligned groups of `lanes` lanes, a power of two. All lanes get the result.
template <int N, class T, class Op>
INLINE void reduce_lanes(T (&values)[N], int lanes, Op op) {
    for (int gap = lanes / 2; gap > 0; gap /= 2) {
#pragma unroll
        for (int k = 0; k < N; ++k) values[k] = op(values[k], __shfl_xor_sync(ALL_LANES, values[k], gap));
    }
}

// The same for teams of up to a block. All threads of the block must call it with one `team`.
// `scratch` is shared memory for N * WARPS values, and is free again on return.
template <int N, class T, class Op>
INLINE void reduce_team(T (&values)[N], int team, T* scratch, Op op) {
    reduce_lanes(values, min(team, WARP), op);
    if (team <= WARP) return;
    const int warp = threadIdx.x / WARP, warps = team / WARP, first = warp & -warps;
    if (threadIdx.x % WARP == 0) {
#pragma unroll
        for (int k = 0; k < N; ++k) scratch[k * WARPS + warp] = values[k];
    }
    __syncthreads();
#pragma unroll
    for (int k = 0; k < N; ++k) values[k] = scratch[k * WARPS + first];
#pragma unroll 1
    for (int other = first + 1; other < first + warps; ++other) {
#pragma unroll
        for (int k = 0; k < N; ++k) values[k] = op(values[k], scratch[k * WARPS + other]);
    }
    __syncthreads();
}
