// Deforming a pair, and the refinement that is fused with it; the reference has functions of the same names.

// The weights of a tap and of its mirror image, which is the same with the odd powers negated.
INLINE float2 tap_pair(int tap, float shift) {
    const float t = shift - floorf(shift) - 0.5f, tt = t * t;
    const float even = INTERPOLATION[tap][0] + tt * (INTERPOLATION[tap][2] + tt * INTERPOLATION[tap][4]);
    const float odd = INTERPOLATION[tap][1] + tt * (INTERPOLATION[tap][3] + tt * INTERPOLATION[tap][5]);
    return make_float2(even + t * odd, even - t * odd);
}

// Interpolate down a column: six pixels from `row` on, in the direction SIGN. Those outside the frame count as 0.
// Neighbouring threads read neighbouring pixels, so the first-level cache serves as the tile, for any displacement.
// Texture units would be quicker but resolve only 1/256 px.
template <int SIGN>
INLINE float weigh_column(const float* __restrict__ frame, int rows, int cols, int row, int col, bool checked,
                          const float (&down)[6]) {
    if (!within(col, cols)) return checked ? MISSING : 0.0f;
    float sum = 0.0f;
#pragma unroll
    for (int j = 0; j < 6; ++j) {
        const float value = within(row + SIGN * j, rows) ? frame[(row + SIGN * j) * cols + col] : 0.0f;
        sum += down[j] * (checked && (j == 2 || j == 3) && value == 0.0f ? MISSING : value);
    }
    return sum;
}

constexpr int EXTRA_COLS = 5;  // of `Spreading.between`

// Spread u over the columns of the pixels, and v over the places between them. `out` is (2, down, cols + EXTRA_COLS).
KERNEL widen(const float* __restrict__ field, int down, int across, const int* __restrict__ u_start,
             const float* __restrict__ u_weights, const int* __restrict__ v_start, const float* __restrict__ v_weights,
             int taps, int cols, float* __restrict__ out) {
    const int at = thread_number(), width = cols + EXTRA_COLS, line = at / width;
    if (line >= 2 * down) return;
    const bool is_u = line < down;
    const int col = is_u ? min(at % width, cols - 1) : at % width;
    const float* band = field + line * across + (is_u ? u_start : v_start)[col];
    const float* weights = (is_u ? u_weights : v_weights) + col * taps;
    float sum = 0.0f;
    for (int tap = 0; tap < taps; ++tap) sum += weights[tap] * band[tap];
    out[at] = sum;
}

// Two frames and the field between them, as `widen` leaves it.
struct Pair {
    const float *a, *b;
    int rows, cols;
    const float* field;
    int nodes;
    const int* start;
    const float* weights;
    int taps;
};

// Half of u (`part` 0) or of v (1) at a pixel, kept within a range whose whole numbers cannot overflow an index.
INLINE float half_shift(const Pair& pair, int part, int row, int col) {
    const int width = pair.cols + EXTRA_COLS;
    const float* nodes = pair.field + ((part * pair.nodes + pair.start[row]) * width + col);
    float shift = 0.0f;
    for (int tap = 0; tap < pair.taps; ++tap) shift += pair.weights[row * pair.taps + tap] * nodes[tap * width];
    return fminf(fmaxf(0.5f * shift, -1e6f), 1e6f);
}

// Both frames at one pixel, midway between their instants.
INLINE float2 midway(const Pair& pair, int row, int col) {
    const float u = half_shift(pair, 0, row, col);
    const int x = int(floorf(u));
    float2 both = make_float2(0.0f, 0.0f);
#pragma unroll 1
    for (int i = 0; i < 6; ++i) {
        const float v = half_shift(pair, 1, row, col + i);
        const float2 across = tap_pair(i, u), outer = tap_pair(0, v), next = tap_pair(1, v), inner = tap_pair(2, v);
        const float down[6] = {outer.x, next.x, inner.x, inner.y, next.y, outer.y};
        const int y = int(floorf(v)) - 2;
        const bool checked = i == 2 || i == 3;
        both.x += across.y * weigh_column<-1>(pair.a, pair.rows, pair.cols, row - y, col + i - 3 - x, checked, down);
        both.y += across.x * weigh_column<1>(pair.b, pair.rows, pair.cols, row + y, col + i - 2 + x, checked, down);
    }
    return both;
}

// Correlation windows overlap, so their pixels are deformed once, here. `out` is (rows, cols, 2).
KERNEL deform(const float* __restrict__ a, const float* __restrict__ b, int rows, int cols,
              const float* __restrict__ field, int nodes, const int* __restrict__ start,
              const float* __restrict__ weights, int taps, float2* __restrict__ out) {
    const Pair pair{a, b, rows, cols, field, nodes, start, weights, taps};
    const Corner corner = tile_corner(cols, TILE_ROWS, TILE_COLS);
#pragma unroll 1
    for (int k = threadIdx.x; k < TILE_ROWS * TILE_COLS; k += THREADS) {
        const int row = corner.row + k / TILE_COLS, col = corner.col + k % TILE_COLS;
        if (row < rows && col < cols) out[row * cols + col] = midway(pair, row, col);
    }
}

// The fourth-order derivative, from the differences between the nearest and the next nearest neighbours.
INLINE float slope(float nearest, float next) { return (8.0f * nearest - next) * (1.0f / 12); }

// The mean and the difference of both deformed frames on a tile, with a rim of two pixels.
struct Tile {
    float mean[TILE_ROWS + 4][TILE_COLS + 4], rest[TILE_ROWS + 4][TILE_COLS + 4];
};

INLINE void deform_tile(const Pair& pair, Corner corner, Tile& tile) {
    constexpr int HIGH = TILE_ROWS + 4, WIDE = TILE_COLS + 4;
#pragma unroll 1
    for (int k = threadIdx.x; k < HIGH * WIDE; k += THREADS) {
        const int j = k / WIDE, i = k % WIDE, row = corner.row + j - 2, col = corner.col + i - 2;
        float2 both = make_float2(MISSING, MISSING);
        if (within(row, pair.rows) && within(col, pair.cols)) both = midway(pair, row, col);
        tile.mean[j][i] = 0.5f * (both.x + both.y);
        tile.rest[j][i] = both.x - both.y;
    }
    __syncthreads();
}

// Take off the difference what comes from straining the particles' images, on the tile and a rim of one pixel.
INLINE void keep_round(const float* __restrict__ field, int rows, int cols, int tile_rows, int tile_cols, Corner corner,
                       Tile& tile) {
    constexpr int WIDE = TILE_COLS + 2;
    const int down = ceil_div(rows, tile_rows), across = ceil_div(cols, tile_cols);
    const float *u = field, *v = field + down * across;
    const auto& mean = tile.mean;
#pragma unroll 1
    for (int k = threadIdx.x; k < (TILE_ROWS + 2) * WIDE; k += THREADS) {
        const int j = k / WIDE + 1, i = k % WIDE + 1, row = corner.row + j - 2, col = corner.col + i - 2;
        if (!within(row, rows) || !within(col, cols)) continue;
        const int y = row / tile_rows, x = col / tile_cols;
        const int above = max(y - 1, 0) * across + x, below = min(y + 1, down - 1) * across + x;
        const int left = y * across + max(x - 1, 0), right = y * across + min(x + 1, across - 1);
        const float du_dx = (u[right] - u[left]) / float(2 * tile_cols);
        const float du_dy = (u[below] - u[above]) / float(2 * tile_rows);
        const float dv_dy = (v[below] - v[above]) / float(2 * tile_rows);
        const float xx = mean[j][i + 1] + mean[j][i - 1] - 2.0f * mean[j][i];
        const float yy = mean[j + 1][i] + mean[j - 1][i] - 2.0f * mean[j][i];
        const float xy = mean[j + 1][i + 1] + mean[j - 1][i - 1] - mean[j + 1][i - 1] - mean[j - 1][i + 1];
        tile.rest[j][i] -= ROUNDING * (du_dx * xx + dv_dy * yy) + ROUNDING_SHEAR * du_dy * xy;
    }
    __syncthreads();
}

// A thread sums column `x` of a cell from row `top` of the tile, and neighbouring lanes add up their columns.
INLINE void sum_cell(const Tile& tile, int top, int x, int cell, float allowed, float (&sums)[CELL_PLANES]) {
    const auto &mean = tile.mean, &rest = tile.rest;
    const int i = x + 2;
    const auto smoothed = [&](int j) { return square(rest[j][i - 1]) + 2.0f * square(rest[j][i]) + square(rest[j][i + 1]); };
    float above = smoothed(top + 1), here = smoothed(top + 2);
#pragma unroll 1
    for (int j = top + 2; j < top + 2 + cell; ++j) {
        const float gx = slope(mean[j][i + 1] - mean[j][i - 1], mean[j][i + 2] - mean[j][i - 2]);
        const float gy = slope(mean[j + 1][i] - mean[j - 1][i], mean[j + 2][i] - mean[j - 2][i]);
        const float below = smoothed(j + 1), misfit = (above + 2.0f * here + below) * (1.0f / 16);
        above = here, here = below;
        if (isnan(gx + gy + misfit) || !(allowed > 0.0f)) continue;
        const float w = allowed / (allowed + misfit), r = rest[j][i], wx = w * gx, wy = w * gy;
        const float terms[CELL_PLANES] = {wx * r, wy * r, wx * gx, wx * gy, wy * gy, w, r * r, square(mean[j][i]), 1.0f};
#pragma unroll
        for (int k = 0; k < CELL_PLANES; ++k) sums[k] += terms[k];
    }
    reduce_lanes(sums, cell, Sum());
}

static_assert(MATCH_CELL >= 3 && TILE_ROWS * TILE_COLS % (MATCH_CELL * THREADS) == 0, "whole rounds of columns");

// The deformed frames are never stored, and a tile without a wanted cell is not deformed at all.
KERNEL match_cells(const float* __restrict__ a, const float* __restrict__ b, int rows, int cols,
                   const float* __restrict__ field, int nodes, const int* __restrict__ start,
                   const float* __restrict__ weights, int taps, const float* __restrict__ vectors,
                   const float* __restrict__ tolerance, int cell, int tile_rows, int tile_cols,
                   float* __restrict__ out) {
    static __shared__ Tile tile;
    static __shared__ float scratch[WARPS];
    const Corner corner = tile_corner(cols, TILE_ROWS, TILE_COLS);
    const int down = ceil_div(rows, cell), across = ceil_div(cols, cell), columns = TILE_ROWS / cell * TILE_COLS;
    const auto place = [&](int column) {  // of a column's cell, or -1 beyond the edge
        const int j = corner.row / cell + column / TILE_COLS, i = (corner.col + column % TILE_COLS) / cell;
        return j < down && i < across ? j * across + i : -1;
    };
    float total[1] = {};
    for (int column = threadIdx.x; column < columns; column += THREADS) {
        if (place(column) >= 0) total[0] += tolerance[place(column)];
    }
    reduce_team(total, THREADS, scratch, Sum());
    const bool wanted = total[0] > 0.0f;
    if (wanted) {
        deform_tile(Pair{a, b, rows, cols, field, nodes, start, weights, taps}, corner, tile);
        keep_round(vectors, rows, cols, tile_rows, tile_cols, corner, tile);
    }

#pragma unroll 1
    for (int column = threadIdx.x; column < columns; column += THREADS) {
        const int at = place(column), x = column % TILE_COLS;
        float sums[CELL_PLANES] = {};
        if (wanted) sum_cell(tile, column / TILE_COLS * cell, x, cell, at < 0 ? 0.0f : tolerance[at], sums);
        if (at < 0 || x % cell) continue;
#pragma unroll
        for (int k = 0; k < CELL_PLANES; ++k) out[k * down * across + at] = sums[k];
    }
}

// The same for all cells of 4 px, with the products that measure their scatter. `out` is (cell rows, cell cols, 12).
KERNEL match(const float* __restrict__ a, const float* __restrict__ b, int rows, int cols,
             const float* __restrict__ field, int nodes, const int* __restrict__ start,
             const float* __restrict__ weights, int taps, const float* __restrict__ tolerance, int vector_cols,
             const int* __restrict__ nearest_row, const int* __restrict__ nearest_col, float4* __restrict__ out) {
    static __shared__ Tile tile;
    const Corner corner = tile_corner(cols, TILE_ROWS, TILE_COLS);
    deform_tile(Pair{a, b, rows, cols, field, nodes, start, weights, taps}, corner, tile);

#pragma unroll 1
    for (int column = threadIdx.x; column < TILE_ROWS / MATCH_CELL * TILE_COLS; column += THREADS) {
        const int top = column / TILE_COLS * MATCH_CELL, x = column % TILE_COLS;
        const int cell_row = (corner.row + top) / MATCH_CELL, cell_col = (corner.col + x) / MATCH_CELL;
        const int cell_cols = ceil_div(cols, MATCH_CELL);
        const bool inside = corner.row + top < rows && cell_col < cell_cols;
        const float allowed = inside ? tolerance[nearest_row[cell_row] * vector_cols + nearest_col[cell_col]] : 1.0f;
        float sums[CELL_PLANES] = {};
        sum_cell(tile, top, x, MATCH_CELL, allowed, sums);

        const int part = x % MATCH_CELL;  // three lanes of a cell write a third of it each
        float4 third = make_float4(sums[0], sums[1], sums[2], sums[3]);
        if (part == 1) third = make_float4(sums[4], sums[5], sums[6], sums[7]);
        if (part == 2) third = make_float4(sums[8], sums[0] * sums[0], sums[0] * sums[1], sums[1] * sums[1]);
        if (inside && part < 3) out[(cell_row * cell_cols + cell_col) * 3 + part] = third;
    }
}

KERNEL solve(const float4* __restrict__ sums, int vectors, float least_correlation, float* __restrict__ out) {
    const int at = thread_number();
    if (at >= vectors) return;
    const float4 one = sums[3 * at], two = sums[3 * at + 1], three = sums[3 * at + 2];
    const float ex = one.x, ey = one.y, xy = one.w, weight = two.y, rest = two.z, mean = two.w;
    const float count = three.x, exx = three.y, exy = three.z, eyy = three.w;
    const float correlation = (4.0f * mean - rest) / (4.0f * mean + rest + 1e-6f * count + 1e-12f);
    const float common = 2.0f - 2.0f / (1.0f + fmaxf(correlation, least_correlation));
    const float xx = one.z + RIDGE * weight + 1e-6f, yy = two.x + RIDGE * weight + 1e-6f;
    const float scale = 1.0f / (common * fmaxf(xx * yy - xy * xy, 1e-3f * xx * yy));
    const float p = yy * scale, q = -xy * scale, r = xx * scale;
    const float results[8] = {
        fminf(fmaxf(p * ex + q * ey, -1.0f), 1.0f),
        fminf(fmaxf(q * ex + r * ey, -1.0f), 1.0f),
        fmaxf(p * p * exx + 2.0f * p * q * exy + q * q * eyy, 0.0f),
        fmaxf(q * q * exx + 2.0f * q * r * exy + r * r * eyy, 0.0f),
        correlation,
        count,
        weight / fmaxf(count, 1e-6f),
        (one.z + two.x) / fmaxf(weight, 1e-6f),
    };
#pragma unroll
    for (int k = 0; k < 8; ++k) out[k * vectors + at] = results[k];
}
