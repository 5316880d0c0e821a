// Kernels on whole images; reference/images.py defines their results.

struct Exposure {
    const void* counts;
    int depth;                  // bytes per pixel: 1 and 2 are unsigned integers, 4 is float
    const float* background;    // or null
    const unsigned char* mask;  // or null
};

// A pixel's counts less its background; NaN if it is left out or beyond the edge.
INLINE float brightness(const Exposure& image, int row, int col, int rows, int cols) {
    if (!within(row, rows) || !within(col, cols)) return MISSING;
    const int at = row * cols + col;
    float value;
    if (image.depth == 1) {
        value = float(static_cast<const unsigned char*>(image.counts)[at]);
    } else if (image.depth == 2) {
        value = float(static_cast<const unsigned short*>(image.counts)[at]);
    } else {
        value = static_cast<const float*>(image.counts)[at];
    }
    if (image.background) value -= image.background[at];
    const bool masked = image.mask && image.mask[at];
    return fabsf(value) < ENDLESS && !masked ? value : MISSING;
}

// A block takes a tile. A thread sums one column of a cell, and neighbouring lanes add up their columns.
KERNEL survey(const void* counts_a, int depth_a, const float* background_a, const unsigned char* mask_a,
              const void* counts_b, int depth_b, const float* background_b, const unsigned char* mask_b,
              int rows, int cols, float* __restrict__ out) {
    static_assert(TILE_ROWS * TILE_COLS == THREADS * SURVEY_CELL, "one thread per column of a cell");
    constexpr int HIGH = TILE_ROWS + 2, WIDE = TILE_COLS + 2;
    static __shared__ float a[HIGH][WIDE];
    static __shared__ float b[HIGH][WIDE];
    const Exposure first{counts_a, depth_a, background_a, mask_a}, second{counts_b, depth_b, background_b, mask_b};
    const Corner corner = tile_corner(cols, TILE_ROWS, TILE_COLS);
    for (int k = threadIdx.x; k < HIGH * WIDE; k += THREADS) {
        const int j = k / WIDE, i = k % WIDE;
        a[j][i] = brightness(first, corner.row + j - 1, corner.col + i - 1, rows, cols);
        b[j][i] = brightness(second, corner.row + j - 1, corner.col + i - 1, rows, cols);
    }
    __syncthreads();

    const int top = threadIdx.x / TILE_COLS * SURVEY_CELL, x = threadIdx.x % TILE_COLS, i = x + 1;
    float sums[SURVEY_PLANES] = {};
#pragma unroll
    for (int down = 0; down < SURVEY_CELL; ++down) {
        const int j = top + down + 1;
        const float ax = a[j][i + 1] - a[j][i - 1], ay = a[j + 1][i] - a[j - 1][i];
        const float bx = b[j][i + 1] - b[j][i - 1], by = b[j + 1][i] - b[j - 1][i];
        const float far_a = ax * ax + ay * ay, far_b = bx * bx + by * by;
        const float near = square(a[j][i + 1] - a[j][i]) + square(a[j + 1][i] - a[j][i]) +
                           square(b[j][i + 1] - b[j][i]) + square(b[j + 1][i] - b[j][i]);
        if (isnan(far_a + far_b + near)) continue;
        const float straight = ax * ax - ay * ay + bx * bx - by * by, oblique = 2.0f * (ax * ay + bx * by);
        const float terms[SURVEY_PLANES] = {
            1.0f, a[j][i], b[j][i], far_a, far_b, near, ax * bx, ay * by, ax * by + ay * bx, straight, oblique,
        };
#pragma unroll
        for (int k = 0; k < SURVEY_PLANES; ++k) sums[k] += terms[k];
    }
    reduce_lanes(sums, SURVEY_CELL, Sum());

    const int row = corner.row + top, col = corner.col + x;
    if (x % SURVEY_CELL || row >= rows || col >= cols) return;
    const int cell_rows = ceil_div(rows, SURVEY_CELL), cell_cols = ceil_div(cols, SURVEY_CELL);
#pragma unroll
    for (int k = 0; k < SURVEY_PLANES; ++k) out[(k * cell_rows + row / SURVEY_CELL) * cell_cols + col / SURVEY_CELL] = sums[k];
}

// Filter a tile down its columns into `strip`, then along its rows into a frame, keeping every STEP-th result.
// A result is left out if one of the STEP x STEP pixels under it is 0. `corner`, `rows` and `cols` are the frame's.
template <int STEP, int TAPS, int HIGH, int WIDE, int ROWS>
INLINE void filter_tile(const float (&tile)[HIGH][WIDE], float (&strip)[ROWS][WIDE], const float (&taps)[TAPS],
                        Corner corner, int rows, int cols, float* __restrict__ frame) {
    constexpr int COLS = (WIDE - TAPS) / STEP + 1, MARGIN = (TAPS - 1) / 2;
    for (int k = threadIdx.x; k < ROWS * WIDE; k += THREADS) {
        const int j = k / WIDE, i = k % WIDE;
        float sum = 0.0f;
#pragma unroll
        for (int tap = 0; tap < TAPS; ++tap) sum += taps[tap] * tile[STEP * j + tap][i];
        strip[j][i] = sum;
    }
    __syncthreads();
    for (int k = threadIdx.x; k < ROWS * COLS; k += THREADS) {
        const int j = k / COLS, i = k % COLS;
        if (corner.row + j >= rows || corner.col + i >= cols) continue;
        float sum = 0.0f;
#pragma unroll
        for (int tap = 0; tap < TAPS; ++tap) sum += taps[tap] * strip[j][STEP * i + tap];
        if (fabsf(sum) < PRESENT) sum = PRESENT;
#pragma unroll
        for (int under = 0; under < STEP * STEP; ++under) {
            if (tile[STEP * j + MARGIN + under / STEP][STEP * i + MARGIN + under % STEP] == 0.0f) sum = 0.0f;
        }
        frame[(corner.row + j) * cols + corner.col + i] = sum;
    }
}

struct Between {
    int before, after;
    float share;
};

INLINE Between between_cells(int pixel, int cells) {
    const float at = fminf(fmaxf((float(pixel) + 0.5f) / float(SURVEY_CELL) - 0.5f, 0.0f), float(cells - 1));
    const int before = int(at);
    return {before, min(before + 1, cells - 1), at - float(before)};
}

INLINE float blend(float from, float to, float share) { return from + (to - from) * share; }

INLINE float bilinear(const float* __restrict__ map, int cols, Between y, Between x) {
    const float *above = map + y.before * cols, *below = map + y.after * cols;
    return blend(blend(above[x.before], below[x.before], y.share), blend(above[x.after], below[x.after], y.share),
                 x.share);
}

KERNEL condition(const void* counts, int depth, const float* background, const unsigned char* mask, int rows, int cols,
                 const float* __restrict__ maps, const float* __restrict__ prefilter, float* __restrict__ frame) {
    constexpr int MARGIN = PREFILTER_TAPS / 2, HIGH = TILE_ROWS + 2 * MARGIN, WIDE = TILE_COLS + 2 * MARGIN;
    static __shared__ float tile[HIGH][WIDE];
    static __shared__ float strip[TILE_ROWS][WIDE];
    const Exposure image{counts, depth, background, mask};
    const Corner corner = tile_corner(cols, TILE_ROWS, TILE_COLS);
    const int cell_rows = ceil_div(rows, SURVEY_CELL), cell_cols = ceil_div(cols, SURVEY_CELL);
    const float *mean = maps, *gain = mean + cell_rows * cell_cols, *ceilings = gain + cell_rows * cell_cols;
    for (int k = threadIdx.x; k < HIGH * WIDE; k += THREADS) {
        const int j = k / WIDE, i = k % WIDE, row = corner.row + j - MARGIN, col = corner.col + i - MARGIN;
        const float raw = brightness(image, row, col, rows, cols);
        float value = 0.0f;
        const float ceiling = isnan(raw) ? 0.0f : ceilings[row / SURVEY_CELL * cell_cols + col / SURVEY_CELL];
        if (ceiling != 0.0f) {
            const Between y = between_cells(row, cell_rows), x = between_cells(col, cell_cols);
            value = (raw - bilinear(mean, cell_cols, y, x)) * bilinear(gain, cell_cols, y, x);
            value = fminf(fmaxf(value, -ceiling), ceiling);
            if (value == 0.0f) value = 1e-30f;  // present, yet too small to add anything
        }
        tile[j][i] = value;
    }
    float taps[PREFILTER_TAPS];
#pragma unroll
    for (int tap = 0; tap < PREFILTER_TAPS; ++tap) taps[tap] = prefilter[tap];
    __syncthreads();
    filter_tile<1>(tile, strip, taps, corner, rows, cols, frame);
}

// A block reads a tile of the frame, which is `rows` by `cols`, and writes one of half the size.
KERNEL halve(const float* __restrict__ frame, int rows, int cols, float* __restrict__ out) {
    constexpr int TAPS = sizeof(HALVING) / sizeof(float), MARGIN = (TAPS - 1) / 2;
    constexpr int HIGH = TILE_ROWS + 2 * MARGIN, WIDE = TILE_COLS + 2 * MARGIN;
    static __shared__ float tile[HIGH][WIDE];
    static __shared__ float strip[TILE_ROWS / 2][WIDE];
    const Corner corner = tile_corner(cols / 2, TILE_ROWS / 2, TILE_COLS / 2);
    for (int k = threadIdx.x; k < HIGH * WIDE; k += THREADS) {
        const int j = k / WIDE, i = k % WIDE, row = 2 * corner.row + j - MARGIN, col = 2 * corner.col + i - MARGIN;
        tile[j][i] = within(row, rows) && within(col, cols) ? frame[row * cols + col] : 0.0f;
    }
    __syncthreads();
    filter_tile<2>(tile, strip, HALVING, corner, rows / 2, cols / 2, out);
}

KERNEL present(const float* __restrict__ a, const float* __restrict__ b, int cols, int high, int wide, int top, int left,
               int step_y, int step_x, int count_y, int count_x, float* __restrict__ out) {
    const int at = thread_number();
    if (at >= count_y * count_x) return;
    const int corner = (top + at / count_x * step_y) * cols + left + at % count_x * step_x;
    bool found = true;
    for (int k = 0; k < high * wide; ++k) {
        const int pixel = corner + k / wide * cols + k % wide;
        found &= a[pixel] != 0.0f && b[pixel] != 0.0f;
    }
    out[at] = found ? 1.0f : 0.0f;
}

// Apply short bands along both axes of (planes, rows, cols) at once, which saves a launch. Finding its place and its
// weights costs a thread more than the sums do, so it takes one point of several planes.
KERNEL resample_both(const float* __restrict__ values, int planes, int rows, int cols,
                     const int* __restrict__ row_start, const float* __restrict__ row_weights, int down, int row_taps,
                     const int* __restrict__ col_start, const float* __restrict__ col_weights, int across, int col_taps,
                     float* __restrict__ out) {
    constexpr int RUN = 4;  // taps along a row that are taken at once
    const unsigned at = thread_number(), line = at / across;
    const int i = at % across, j = line % down, first = line / down * PLANES_AT_ONCE;
    if (first >= planes) return;
    const float* corner = values + ((first * rows + row_start[j]) * cols + col_start[i]);
    float sums[PLANES_AT_ONCE] = {};
#pragma unroll 1
    for (int x = 0; x < col_taps; x += RUN) {
        float weights[RUN];
#pragma unroll
        for (int tap = 0; tap < RUN; ++tap) {
            weights[tap] = x + tap < col_taps ? col_weights[i * col_taps + x + tap] : 0.0f;
        }
#pragma unroll 1
        for (int y = 0; y < row_taps; ++y) {
            const float row_weight = row_weights[j * row_taps + y];
            const float* band = corner + (y * cols + x);
#pragma unroll
            for (int k = 0; k < PLANES_AT_ONCE; ++k, band += rows * cols) {
                if (first + k >= planes) break;
                float sum = weights[0] * band[0];
#pragma unroll
                for (int tap = 1; tap < RUN; ++tap) {
                    if (x + tap < col_taps) sum += weights[tap] * band[tap];
                }
                sums[k] += row_weight * sum;
            }
        }
    }
#pragma unroll
    for (int k = 0; k < PLANES_AT_ONCE; ++k) {
        if (first + k < planes) out[((first + k) * down + j) * across + i] = sums[k];
    }
}

// Apply a banded map to the middle axis of (outer, length, inner), which becomes `count` long.
KERNEL resample(const float* __restrict__ values, int outer, int length, int inner, const int* __restrict__ start,
                const float* __restrict__ weights, int count, int taps, float* __restrict__ out) {
    const int at = thread_number();
    if (at >= outer * count * inner) return;
    const int line = at / inner, i = line % count;
    const float* band = values + (line / count * length + start[i]) * inner + at % inner;
    float sum = 0.0f;
    for (int tap = 0; tap < taps; ++tap) sum += weights[i * taps + tap] * band[tap * inner];
    out[at] = sum;
}
