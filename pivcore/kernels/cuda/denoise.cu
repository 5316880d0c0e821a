// The Wiener filter; `denoise` in reference/vectors.py defines the result.
// Blocks overlap, so each is filtered into a place of its own, and a second kernel gathers them in a fixed order.

constexpr int SIDE = LARGEST_BLOCK;
typedef float2 Board[SIDE][SIDE + 1];  // two parts; the spare column spreads a column over the banks

constexpr float IDLE = -1.0f;  // in place of the share that is left, for a block that changes nothing

// Call visit(j, i) for this thread's entries of a block, and wait for the other threads.
template <class Visit>
INLINE void each_entry(Visit visit) {
    const int i = threadIdx.x % SIDE;
#pragma unroll 1
    for (int j = threadIdx.x / SIDE; j < SIDE; j += THREADS / SIDE) visit(j, i);
    __syncthreads();
}

INLINE float2 scaled(float factor, float2 value) { return make_float2(factor * value.x, factor * value.y); }

// Write the transpose of X, times the matrix. A thread takes four entries of a row, which share their part of X.
INLINE void transposed_product(const Board& x, const float* __restrict__ matrix, Board& out) {
    static_assert(SIDE * SIDE == 4 * THREADS, "one round");
    const int j = threadIdx.x % SIDE, i = threadIdx.x / SIDE * 4;
    float2 sums[4] = {};
#pragma unroll 8
    for (int k = 0; k < SIDE; ++k) {
        const float4 four = reinterpret_cast<const float4*>(matrix + i)[k * SIDE / 4];
        const float2 value = x[k][j];
        sums[0] = sums[0] + scaled(four.x, value);
        sums[1] = sums[1] + scaled(four.y, value);
        sums[2] = sums[2] + scaled(four.z, value);
        sums[3] = sums[3] + scaled(four.w, value);
    }
#pragma unroll
    for (int k = 0; k < 4; ++k) out[j][i + k] = sums[k];
    __syncthreads();
}

// Replace the values X by R' X R, where R' is the transpose of R.
INLINE void transform(Board& values, Board& spare, const float* __restrict__ right) {
    transposed_product(values, right, spare);
    transposed_product(spare, right, values);
}

INLINE float2 untangled(const Board& waves, int j, int i) {
    const int minus_j = SIDE - 1 - j, minus_i = SIDE - 1 - i;
    return scaled(0.5f, waves[j][i] + waves[minus_j][i] + waves[j][minus_i] - waves[minus_j][minus_i]);
}

INLINE float2 turned(float2 wave, float x, float y) {
    return make_float2(x * wave.x + y * wave.y, x * wave.y - y * wave.x);
}

// `lost` is (blocks, SIDE, SIDE, 2), and `left` has each block's share of noise that remains.
KERNEL filter_blocks(const float* __restrict__ field, const float* __restrict__ noise, int rows, int cols,
                     const int* __restrict__ row_index, const float* __restrict__ row_slope,
                     const int* __restrict__ col_index, const float* __restrict__ col_slope,
                     const float* __restrict__ tables, int across, float2* __restrict__ lost,
                     float* __restrict__ left) {
    static __shared__ Board values;
    static __shared__ Board waves;
    static __shared__ Board powers;
    static __shared__ float scratch[8 * WARPS];
    static __shared__ unsigned votes[WARPS];
    const int block = blockIdx.x, top = block / across * SIDE, start = block % across * SIDE, size = rows * cols;
    const auto place = [&](int j, int i) { return row_index[top + j] * cols + col_index[start + i]; };
    const auto table = [&](int plane, int j, int i) { return tables[(plane * SIDE + j) * SIDE + i]; };
    const float *forward = tables + TABLE_FORWARD * SIDE * SIDE, *backward = tables + TABLE_BACKWARD * SIDE * SIDE;
    float2* own = lost + block * SIDE * SIDE;

    bool has_weight = false;
    each_entry([&](int j, int i) { has_weight |= noise[size + place(j, i)] > 0.0f; });
    if (!any_thread(has_weight, votes)) {
        if (threadIdx.x == 0) left[block] = IDLE;
        return;
    }
    const int corner = place(0, 0);  // its value is taken off, to keep the sums small
    float sums[8] = {};
    each_entry([&](int j, int i) {
        const int at = place(j, i);
        const float u = field[at] - field[corner], v = field[size + at] - field[size + corner];
        const float sx = col_slope[start + i], sy = row_slope[top + j], weight = table(TABLE_WEIGHT, j, i);
        const float terms[8] = {u, v, u * sx, v * sx, u * sy, v * sy, weight * noise[at], weight * noise[size + at]};
#pragma unroll
        for (int k = 0; k < 8; ++k) sums[k] += terms[k];
        values[j][i] = make_float2(u, v);
    });
    reduce_team(sums, THREADS, scratch, Sum());
    const float variance = sums[6] / fmaxf(sums[7], 1e-20f);
    each_entry([&](int j, int i) {
        const float sx = col_slope[start + i], sy = row_slope[top + j], share = 1.0f / float(SIDE * SIDE);
        values[j][i] = values[j][i] - make_float2(sums[0] * share + sx * sums[2] + sy * sums[4],
                                                  sums[1] * share + sx * sums[3] + sy * sums[5]);
    });
    transform(values, waves, backward);
    each_entry([&](int j, int i) {
        waves[j][i] = turned(untangled(values, j, i), table(TABLE_ALONG_X, j, i), table(TABLE_ALONG_Y, j, i));
    });
    each_entry([&](int j, int i) {
        const float2 wave = waves[j][i], opposite = waves[SIDE - 1 - j][SIDE - 1 - i];
        values[j][i] = make_float2(square(wave.x) + square(opposite.x), square(wave.y) + square(opposite.y));
    });
    const auto smoothed_power = [&](int j, int i) {
        float2 power = make_float2(1e-20f, 1e-20f);
#pragma unroll
        for (int k = 0; k < 9; ++k) {
            const int y = k / 3 - 1, x = k % 3 - 1;
            const float weight = float((2 - y * y) * (2 - x * x)) / 32.0f;
            power = power + scaled(weight, values[min(max(j + y, 0), SIDE - 1)][min(max(i + x, 0), SIDE - 1)]);
        }
        return power;
    };
    float clear[2] = {};  // the squared divergence and vorticity of the waves that stand clear of the noise
    each_entry([&](int j, int i) {
        const float2 power = powers[j][i] = smoothed_power(j, i);
        const float level = variance * table(TABLE_NOISE, j, i);
        if (!(power.x + power.y > 4.0f * level)) return;
        clear[0] += table(TABLE_WAVENUMBER, j, i) * fmaxf(power.x - level, 0.0f);
        clear[1] += table(TABLE_WAVENUMBER, j, i) * power.y;
    });
    reduce_team(clear, THREADS, scratch, Sum());
    const float usual = square(LITTLE_DIVERGENCE * clear[1] + 1e-12f);
    const float penalty = 1.0f + DIVERGENCE_PENALTY * usual / (usual + square(clear[0]));
    float share[1] = {};
    each_entry([&](int j, int i) {
        const float2 power = powers[j][i];
        const float level = variance * table(TABLE_NOISE, j, i);
        const float along = square(fminf(penalty * level / power.x, 1.0f));
        const float crosswise = square(fminf(level / power.y, 1.0f));
        share[0] += (1.0f - 0.5f * (along + crosswise)) * table(TABLE_SHARE, j, i);
        const float2 loss = make_float2(along * waves[j][i].x, crosswise * waves[j][i].y);
        waves[j][i] = turned(loss, table(TABLE_ALONG_X, j, i), -table(TABLE_ALONG_Y, j, i));
    });
    each_entry([&](int j, int i) { values[j][i] = untangled(waves, j, i); });
    transform(values, waves, forward);
    each_entry([&](int j, int i) { own[j * SIDE + i] = values[j][i]; });
    reduce_team(share, THREADS, scratch, Sum());
    if (threadIdx.x == 0) left[block] = share[0];
}

// Every vector lies in two blocks along each axis.
KERNEL blend_blocks(const float* __restrict__ field, const float2* __restrict__ lost, const float* __restrict__ left,
                    int rows, int cols, const float* __restrict__ tables, int across, float* __restrict__ out) {
    const int at = thread_number(), size = rows * cols, half = SIDE / 2;
    if (at >= size) return;
    const int row = at / cols, col = at % cols;
    float2 vector = make_float2(field[at], field[size + at]);
    float share = 0.0f;
#pragma unroll
    for (int k = 0; k < 4; ++k) {
        const int y = row / half + k / 2, x = col / half + k % 2, block = y * across + x;
        if (left[block] < 0.0f) continue;
        const int j = row - (y - 1) * half, i = col - (x - 1) * half;
        vector = vector - lost[(block * SIDE + j) * SIDE + i];
        share += left[block] * tables[(TABLE_WEIGHT * SIDE + j) * SIDE + i];
    }
    out[at] = vector.x;
    out[size + at] = vector.y;
    out[2 * size + at] = share;
}
