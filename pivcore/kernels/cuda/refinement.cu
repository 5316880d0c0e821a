// The refinement, fused with the deformation; reference/correlation.py has functions of the same names.

// The fourth-order derivative, from the differences between the nearest and the next nearest neighbours.
INLINE float slope(float nearest, float next) { return (8.0f * nearest - next) * (1.0f / 12); }

// The mean and the difference of both deformed frames on a tile and its rim. The mean takes the place of the half u.
struct Tile {
    Shifts shifts;
    float rest[TILE_ROWS + 2 * RIM][TILE_COLS + 2 * RIM];

    INLINE const auto& mean() const { return shifts.half[0]; }
};

INLINE void deform_tile(const Pair& pair, Corner corner, Tile& tile) {
    const auto keep = [&](int j, int i, float2 both) {
        tile.shifts.half[0][j][i] = 0.5f * (both.x + both.y);
        tile.rest[j][i] = both.x - both.y;
    };
    const Corner outer{corner.row - RIM, corner.col - RIM};
    deform_pixels<TILE_ROWS + 2 * RIM, TILE_COLS + 2 * RIM>(pair, outer, tile.shifts, keep);
    __syncthreads();
}

// Take off the difference what comes from straining the particles' images, on the tile and a rim of one pixel.
INLINE void keep_round(const float* __restrict__ field, int rows, int cols, int tile_rows, int tile_cols, Corner corner,
                       Tile& tile) {
    constexpr int WIDE = TILE_COLS + 2;
    const int down = ceil_div(rows, tile_rows), across = ceil_div(cols, tile_cols);
    const float *u = field, *v = field + down * across;
    const float per_col = 0.5f / float(tile_cols), per_row = 0.5f / float(tile_rows);
    const auto& mean = tile.mean();
#pragma unroll 1
    for (int k = threadIdx.x; k < (TILE_ROWS + 2) * WIDE; k += THREADS) {
        const int j = k / WIDE + 1, i = k % WIDE + 1, row = corner.row + j - RIM, col = corner.col + i - RIM;
        if (!within(row, rows) || !within(col, cols)) continue;
        const int y = row / tile_rows, x = col / tile_cols;
        const int above = max(y - 1, 0) * across + x, below = min(y + 1, down - 1) * across + x;
        const int left = y * across + max(x - 1, 0), right = y * across + min(x + 1, across - 1);
        const float du_dx = (u[right] - u[left]) * per_col;
        const float du_dy = (u[below] - u[above]) * per_row;
        const float dv_dy = (v[below] - v[above]) * per_row;
        const float xx = mean[j][i + 1] + mean[j][i - 1] - 2.0f * mean[j][i];
        const float yy = mean[j + 1][i] + mean[j - 1][i] - 2.0f * mean[j][i];
        const float xy = mean[j + 1][i + 1] + mean[j - 1][i - 1] - mean[j + 1][i - 1] - mean[j - 1][i + 1];
        tile.rest[j][i] -= ROUNDING * (du_dx * xx + dv_dy * yy) + ROUNDING_SHEAR * du_dy * xy;
    }
    __syncthreads();
}

// A thread sums column `x` of a cell from row `top` of the tile, and neighbouring lanes add up their columns.
INLINE void sum_cell(const Tile& tile, int top, int x, int cell, float allowed, float (&sums)[CELL_PLANES]) {
    const auto& mean = tile.mean();
    const auto& rest = tile.rest;
    const int i = x + RIM;
    const auto smoothed = [&](int j) { return square(rest[j][i - 1]) + 2.0f * square(rest[j][i]) + square(rest[j][i + 1]); };
    float above = smoothed(top + RIM - 1), here = smoothed(top + RIM);
#pragma unroll 2
    for (int j = top + RIM; j < top + RIM + cell; ++j) {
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
// Cells are 2 to the power `cell_bits` px wide.
KERNEL match_cells(PAIR_PARAMETERS, const float* __restrict__ tolerance, int cell_bits, int tile_rows, int tile_cols,
                   float* __restrict__ out) {
    static __shared__ Tile tile;
    static __shared__ unsigned votes[WARPS];
    const Corner corner = tile_corner(cols, TILE_ROWS, TILE_COLS);
    const int cell = 1 << cell_bits, down = (rows + cell - 1) >> cell_bits, across = (cols + cell - 1) >> cell_bits;
    const unsigned columns = (TILE_ROWS >> cell_bits) * TILE_COLS;
    const auto place = [&](unsigned column) {  // of a column's cell, or -1 beyond the edge
        const int j = (corner.row >> cell_bits) + column / TILE_COLS;
        const int i = (corner.col + column % TILE_COLS) >> cell_bits;
        return j < down && i < across ? j * across + i : -1;
    };
    bool found = false;
#pragma unroll 1
    for (unsigned column = threadIdx.x; column < columns; column += THREADS) {
        found |= place(column) >= 0 && tolerance[place(column)] > 0.0f;
    }
    const bool wanted = any_thread(found, votes);
    if (wanted) {
        deform_tile(PAIR, corner, tile);
        keep_round(field, rows, cols, tile_rows, tile_cols, corner, tile);
    }

#pragma unroll 1
    for (unsigned column = threadIdx.x; column < columns; column += THREADS) {
        const int at = place(column), x = column % TILE_COLS;
        float sums[CELL_PLANES] = {};
        if (wanted) sum_cell(tile, column / TILE_COLS * cell, x, cell, at < 0 ? 0.0f : tolerance[at], sums);
        if (at < 0 || x & (cell - 1)) continue;
#pragma unroll
        for (int k = 0; k < CELL_PLANES; ++k) out[k * down * across + at] = sums[k];
    }
}

// The same for all cells of 4 px, with the products that measure their scatter. `out` is (cell rows, cell cols, 12).
KERNEL match(PAIR_PARAMETERS, const float* __restrict__ tolerance, int vector_cols, const int* __restrict__ nearest_row,
             const int* __restrict__ nearest_col, float4* __restrict__ out) {
    static __shared__ Tile tile;
    const Corner corner = tile_corner(cols, TILE_ROWS, TILE_COLS);
    deform_tile(PAIR, corner, tile);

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

// Weigh the cells under each vector's window. A thread takes a third of the 12 sums.
KERNEL pool(const float4* __restrict__ cells, int cols, const int* __restrict__ row_start,
            const float* __restrict__ row_weights, int down, int row_taps, const int* __restrict__ col_start,
            const float* __restrict__ col_weights, int across, int col_taps, float4* __restrict__ out) {
    const unsigned at = thread_number(), vector = at / 3;
    const int j = vector / across, i = vector % across;
    if (j >= down) return;
    const float4* band = cells + ((row_start[j] * cols + col_start[i]) * 3 + at % 3);
    float4 sum = make_float4(0.0f, 0.0f, 0.0f, 0.0f);
#pragma unroll 1
    for (int y = 0; y < row_taps; ++y, band += 3 * cols) {
#pragma unroll 2
        for (int x = 0; x < col_taps; ++x) {
            const float weight = row_weights[j * row_taps + y] * col_weights[i * col_taps + x];
            const float4 cell = band[3 * x];
            sum = make_float4(sum.x + weight * cell.x, sum.y + weight * cell.y, sum.z + weight * cell.z,
                              sum.w + weight * cell.w);
        }
    }
    out[at] = sum;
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
