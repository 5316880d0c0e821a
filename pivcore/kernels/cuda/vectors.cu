// Kernels on grids of vectors, one thread to a vector; reference/vectors.py defines their results.

// The vector at (row, col) of a field; NaN beyond the edge.
INLINE float2 vector_at(const float* __restrict__ field, int rows, int cols, int row, int col) {
    if (!within(row, rows) || !within(col, cols)) return make_float2(MISSING, MISSING);
    return make_float2(field[row * cols + col], field[(rows + row) * cols + col]);
}

// The median of the `count` values that are not NaN. Only fixed indices are used, which keeps all in registers.
INLINE float median(const float (&values)[8], int count) {
    float sorted[8];
#pragma unroll
    for (int k = 0; k < 8; ++k) sorted[k] = isnan(values[k]) ? ENDLESS : values[k];
#pragma unroll
    for (int round = 0; round < 8; ++round) {
#pragma unroll
        for (int k = round % 2; k < 7; k += 2) {
            const float least = fminf(sorted[k], sorted[k + 1]);
            sorted[k + 1] = fmaxf(sorted[k], sorted[k + 1]);
            sorted[k] = least;
        }
    }
    float low = sorted[0], high = sorted[0];
#pragma unroll
    for (int k = 1; k <= 4; ++k) {
        if (count > 2 * k) low = sorted[k];
        if (count >= 2 * k) high = sorted[k];
    }
    return 0.5f * (low + high);
}

struct Band {
    float middle, allowed;

    INLINE bool holds(float value) const { return fabsf(value - middle) <= allowed; }
};

INLINE Band typical_band(const float (&values)[8], int count, float least_spread) {
    const float middle = median(values, count);
    float deviations[8];
#pragma unroll
    for (int k = 0; k < 8; ++k) deviations[k] = fabsf(values[k] - middle);
    return {middle, MEDIAN_THRESHOLD * (median(deviations, count) + least_spread)};
}

KERNEL validate(const float* __restrict__ candidates, int choices, int rows, int cols, float least_spread,
                float reach_squared, const float* __restrict__ trusted, float* __restrict__ out) {
    const int at = thread_number(), size = rows * cols;
    if (at >= size) return;
    float us[8], vs[8];
    int count = 0;
#pragma unroll
    for (int k = 0; k < 8; ++k) {
        const int place = k + (k >= 4);
        const float2 other = vector_at(candidates, rows, cols, at / cols + place / 3 - 1, at % cols + place % 3 - 1);
        us[k] = other.x;
        vs[k] = other.y;
        count += !isnan(other.x);
    }
    const Band band_u = typical_band(us, count, least_spread), band_v = typical_band(vs, count, least_spread);
    float2 chosen = make_float2(MISSING, MISSING);
#pragma unroll 1
    for (int choice = choices - 1; choice >= 0; --choice) {
        const float u = candidates[2 * choice * size + at], v = candidates[(2 * choice + 1) * size + at];
        int near = 0;
#pragma unroll
        for (int k = 0; k < 8; ++k) near += square(us[k] - u) + square(vs[k] - v) <= reach_squared;
        const bool spared = count < 3 || (choice == 0 && trusted && trusted[at] != 0.0f);
        const bool typical = spared || (band_u.holds(u) && band_v.holds(v));
        if (typical && near >= min(count, 2) && !isnan(u)) chosen = make_float2(u, v);
    }
    out[at] = chosen.x;
    out[size + at] = chosen.y;
}

// Call visit(x, y, weight, vector) for each known vector within 5 x 5 of one that is missing.
template <class Visit>
INLINE void visit_known(const float* __restrict__ field, int rows, int cols, int at, Visit visit) {
#pragma unroll 1
    for (int k = 0; k < 25; ++k) {
        const int y = k / 5 - 2, x = k % 5 - 2;
        const float2 other = vector_at(field, rows, cols, at / cols + y, at % cols + x);
        if (!isnan(other.x)) visit(float(x), float(y), 1.0f / square(float(x * x + y * y)), other);
    }
}

// The plane is fitted about the weighted means of places and values, since single precision needs that.
INLINE float2 extrapolate(const float* __restrict__ field, int rows, int cols, int at) {
    float total = 0.0f, cx = 0.0f, cy = 0.0f, u = 0.0f, v = 0.0f;
    bool touches = false;
    visit_known(field, rows, cols, at, [&](float x, float y, float weight, float2 other) {
        touches |= x * x + y * y < 3.0f;
        total += weight;
        cx += weight * x, cy += weight * y;
        u += weight * other.x, v += weight * other.y;
    });
    if (!touches) return make_float2(MISSING, MISSING);
    cx /= total, cy /= total, u /= total, v /= total;
    float xx = SLOPE_RIDGE * total, yy = xx, xy = 0.0f, xu = 0.0f, yu = 0.0f, xv = 0.0f, yv = 0.0f;
    visit_known(field, rows, cols, at, [&](float x, float y, float weight, float2 other) {
        const float wx = weight * (x - cx), wy = weight * (y - cy);
        xx += wx * (x - cx), xy += wx * (y - cy), yy += wy * (y - cy);
        xu += wx * (other.x - u), yu += wy * (other.x - u);
        xv += wx * (other.y - v), yv += wy * (other.y - v);
    });
    const float determinant = xx * yy - xy * xy;
    const float px = (yy * cx - xy * cy) / determinant, py = (xx * cy - xy * cx) / determinant;
    return make_float2(u - px * xu - py * yu, v - px * xv - py * yv);
}

KERNEL extend(const float* __restrict__ field, int rows, int cols, float* __restrict__ out) {
    const int at = thread_number(), size = rows * cols;
    if (at >= size) return;
    float2 vector = make_float2(field[at], field[size + at]);
    if (isnan(vector.x)) vector = extrapolate(field, rows, cols, at);
    out[at] = vector.x;
    out[size + at] = vector.y;
}
