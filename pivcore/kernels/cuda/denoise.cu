// The Wiener filter; `denoise` in reference/vectors.py defines the result.
// Blocks overlap, so each is filtered into a place of its own, and a second kernel gathers them in a fixed order.

typedef float2 Board[LARGEST_BLOCK][LARGEST_BLOCK + 1];  // two parts; the spare column spreads a column over the banks

constexpr float IDLE = -1.0f;  // in place of the share that is left, for a block that changes nothing

// Call visit(j, i) for this thread's entries of a block of 2^bits a side, and wait for the other threads.
template <class Visit>
INLINE void each_entry(int bits, Visit visit) {
    const int i = threadIdx.x & ((1 << bits) - 1);
#pragma unroll 1
    for (int j = threadIdx.x >> bits; j < 1 << bits; j += THREADS >> bits) visit(j, i);
    __syncthreads();
}

INLINE float2 scaled(float factor, float2 value) { return make_float2(factor * value.x, factor * value.y); }

// Write the transpose of X, times the matrix. A thread takes four entries of a row, which share their part of X.
INLINE void transposed_product(const Board& x, const float* __restrict__ matrix, int bits, Board& out) {
    static_assert(LARGEST_BLOCK * LARGEST_BLOCK <= 4 * THREADS, "one round");
    const int n = 1 << bits, j = threadIdx.x & (n - 1), i = (threadIdx.x >> bits) * 4;
    if (i < n) {
        const float4* factors = reinterpret_cast<const float4*>(matrix + i);
        float2 sums[4] = {};
#pragma unroll 8
        for (int k = 0; k < n; ++k, factors += n / 4) {
            const float4 four = *factors;
            const float2 value = x[k][j];
            sums[0] = sums[0] + scaled(four.x, value);
            sums[1] = sums[1] + scaled(four.y, value);
            sums[2] = sums[2] + scaled(four.z, value);
            sums[3] = sums[3] + scaled(four.w, value);
        }
#pragma unroll
        for (int k = 0; k < 4; ++k) out[j][i + k] = sums[k];
    }
    __syncthreads();
}

// Replace the values X by R' X R, where R' is the transpose of R.
INLINE void transform(Board& values, Board& spare, const float* __restrict__ right, int bits) {
    transposed_product(values, right, bits, spare);
    transposed_product(spare, right, bits, values);
}

INLINE float2 untangled(const Board& waves, int n, int j, int i) {
    return scaled(0.5f, waves[j][i] + waves[n - 1 - j][i] + waves[j][n - 1 - i] - waves[n - 1 - j][n - 1 - i]);
}

INLINE float2 turned(float2 wave, float x, float y) {
    return make_float2(x * wave.x + y * wave.y, x * wave.y - y * wave.x);
}

// `lost` is (blocks, n, n, 2), and `left` has each block's share of noise that remains. n is 2^bits.
KERNEL filter_blocks(const float* __restrict__ field, const float* __restrict__ noise, int rows, int cols,
                     const int* __restrict__ row_index, const float* __restrict__ row_slope,
                     const int* __restrict__ col_index, const float* __restrict__ col_slope,
                     const float* __restrict__ tables, int bits, int across, float2* __restrict__ lost,
                     float* __restrict__ left) {
    static __shared__ Board values;
    static __shared__ Board waves;
    static __shared__ Board powers;
    static __shared__ float scratch[8 * WARPS];
    static __shared__ unsigned votes[WARPS];
    const int n = 1 << bits, block = blockIdx.x, top = block / across * n, start = block % across * n, size = rows * cols;
    const auto table = [&](int plane, int j, int i) { return tables[(plane * n + j) * n + i]; };
    const float *forward = tables + TABLE_FORWARD * n * n, *backward = tables + TABLE_BACKWARD * n * n;
    float2* own = lost + block * n * n;

    bool has_weight = false;
    each_entry(bits, [&](int j, int i) { has_weight |= noise[size + row_index[top + j] * cols + col_index[start + i]] > 0.0f; });
    if (!any_thread(has_weight, votes)) {
        if (threadIdx.x == 0) left[block] = IDLE;
        return;
    }
    const int corner = row_index[top] * cols + col_index[start];  // its value is taken off, to keep the sums small
    float sums[8] = {};
    each_entry(bits, [&](int j, int i) {
        const int at = row_index[top + j] * cols + col_index[start + i];
        const float u = field[at] - field[corner], v = field[size + at] - field[size + corner];
        const float sx = col_slope[start + i], sy = row_slope[top + j], weight = table(TABLE_WEIGHT, j, i);
        const float terms[8] = {u, v, u * sx, v * sx, u * sy, v * sy, weight * noise[at], weight * noise[size + at]};
#pragma unroll
        for (int k = 0; k < 8; ++k) sums[k] += terms[k];
        values[j][i] = make_float2(u, v);
    });
    reduce_team(sums, THREADS, scratch, Sum());
    const float variance = sums[6] / fmaxf(sums[7], 1e-20f);
    each_entry(bits, [&](int j, int i) {
        const float sx = col_slope[start + i], sy = row_slope[top + j], share = 1.0f / float(n * n);
        values[j][i] = values[j][i] - make_float2(sums[0] * share + sx * sums[2] + sy * sums[4],
                                                  sums[1] * share + sx * sums[3] + sy * sums[5]);
    });
    transform(values, waves, backward, bits);
    each_entry(bits, [&](int j, int i) {
        waves[j][i] = turned(untangled(values, n, j, i), table(TABLE_ALONG_X, j, i), table(TABLE_ALONG_Y, j, i));
    });
    each_entry(bits, [&](int j, int i) {
        const float2 wave = waves[j][i], opposite = waves[n - 1 - j][n - 1 - i];
        values[j][i] = make_float2(square(wave.x) + square(opposite.x), square(wave.y) + square(opposite.y));
    });
    const auto smoothed_power = [&](int j, int i) {
        float2 power = make_float2(1e-20f, 1e-20f);
#pragma unroll
        for (int k = 0; k < 9; ++k) {
            const int y = k / 3 - 1, x = k % 3 - 1;
            const float weight = float((2 - y * y) * (2 - x * x)) / 32.0f;
            power = power + scaled(weight, values[min(max(j + y, 0), n - 1)][min(max(i + x, 0), n - 1)]);
        }
        return power;
    };
    float clear[2] = {};  // the squared divergence and vorticity of the waves that stand clear of the noise
    each_entry(bits, [&](int j, int i) {
        const float2 power = powers[j][i] = smoothed_power(j, i);
        const float level = variance * table(TABLE_NOISE, j, i);
        if (!(power.x + power.y > 4.0f * level)) return;
        clear[0] += table(TABLE_WAVENUMBER, j, i) * fmaxf(power.x - level, 0.0f);
        clear[1] += table(TABLE_WAVENUMBER, j, i) * power.y;
    });
    reduce_team(clear, THREADS, scratch, Sum());
    const float usual = square(LITTLE_DIVERGENCE * clear[1] + 1e-12f);
    const float doubt = 1.0f + DIVERGENCE_PENALTY * usual / (usual + square(clear[0]));
    float share[1] = {};
    each_entry(bits, [&](int j, int i) {
        const float2 power = powers[j][i];
        const float level = variance * table(TABLE_NOISE, j, i);
        const float along = square(fminf(doubt * level / power.x, 1.0f));
        const float crosswise = square(fminf(level / power.y, 1.0f));
        share[0] += (1.0f - 0.5f * (along + crosswise)) * table(TABLE_SHARE, j, i);
        const float2 loss = make_float2(along * waves[j][i].x, crosswise * waves[j][i].y);
        waves[j][i] = turned(loss, table(TABLE_ALONG_X, j, i), -table(TABLE_ALONG_Y, j, i));
    });
    each_entry(bits, [&](int j, int i) { values[j][i] = untangled(waves, n, j, i); });
    transform(values, waves, forward, bits);
    each_entry(bits, [&](int j, int i) { own[j * n + i] = values[j][i]; });
    reduce_team(share, THREADS, scratch, Sum());
    if (threadIdx.x == 0) left[block] = share[0];
}

// Every vector lies in two blocks along each axis.
KERNEL blend_blocks(const float* __restrict__ field, const float2* __restrict__ lost, const float* __restrict__ left,
                    int rows, int cols, const float* __restrict__ tables, int bits, int across, float* __restrict__ out) {
    const int at = thread_number(), size = rows * cols, n = 1 << bits, half = n / 2;
    if (at >= size) return;
    const int row = at / cols, col = at % cols;
    float2 vector = make_float2(field[at], field[size + at]);
    float share = 0.0f;
#pragma unroll
    for (int k = 0; k < 4; ++k) {
        const int y = (row >> (bits - 1)) + k / 2, x = (col >> (bits - 1)) + k % 2, block = y * across + x;
        if (left[block] == IDLE) continue;
        const int j = row - (y - 1) * half, i = col - (x - 1) * half;
        vector = vector - lost[(block * n + j) * n + i];
        share += left[block] * tables[(TABLE_WEIGHT * n + j) * n + i];
    }
    out[at] = vector.x;
    out[size + at] = vector.y;
    out[2 * size + at] = share;
}
