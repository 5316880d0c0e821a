// Window correlation fused with the peak fit; `correlate` in reference/correlation.py defines the result.

extern __shared__ float2 window_memory[];

struct Moments {
    float energy_a, energy_b, count;
};

// Fill the plane with a window less its means, and zeros where pixels are missing and as padding.
INLINE Moments load_window(const Plane& plane, const float2* __restrict__ corner, int cols, int high, int wide,
                           float* scratch) {
    const int col = plane.own_col();
    float sums[3] = {};
    plane.each_own_row([&](int row) {
        float2 both = make_float2(MISSING, MISSING);
        if (row < high && col < wide) both = corner[row * cols + col];
        plane.at(row, col) = both;
        if (isnan(both.x + both.y)) return;
        sums[0] += both.x;
        sums[1] += both.y;
        sums[2] += 1.0f;
    });
    reduce_team(sums, plane.team, scratch, Sum());
    const float2 mean = make_float2(sums[0] / fmaxf(sums[2], 1.0f), sums[1] / fmaxf(sums[2], 1.0f));
    float energies[2] = {};
    plane.each_own_row([&](int row) {
        float2& point = plane.at(row, col);
        float2 both = point - mean;
        if (isnan(both.x + both.y)) both = make_float2(0.0f, 0.0f);
        point = both;
        energies[0] += both.x * both.x;
        energies[1] += both.y * both.y;
    });
    reduce_team(energies, plane.team, scratch, Sum());
    __syncthreads();
    return {energies[0], energies[1], sums[2]};
}

// The lags from -reach - 1 to reach + 1, counted from 0.
struct Lags {
    Plane plane;
    int reach_y, reach_x;

    INLINE int high() const { return 2 * reach_y + 3; }
    INLINE int wide() const { return 2 * reach_x + 3; }
    INLINE float& operator()(int j, int i) const {
        return plane.at((j - reach_y - 1) & (plane.rows() - 1), (i - reach_x - 1) & (plane.cols() - 1)).x;
    }
};

// Add a window's lags and moments to an ensemble's, and replace them by the sums.
INLINE void add_to_total(const Lags& lags, Moments& moments, float* total) {
    const Plane& plane = lags.plane;
    const int wide = lags.wide(), size = lags.high() * wide;
    if (!plane.idle) {
        for (int k = plane.lane; k < size; k += plane.team) total[k] += lags(k / wide, k % wide);
        if (plane.lane == 0) total[size] += moments.energy_a;
        if (plane.lane == 1) total[size + 1] += moments.energy_b;
        if (plane.lane == 2) total[size + 2] += moments.count;
    }
    __syncthreads();
    if (!plane.idle) {
        for (int k = plane.lane; k < size; k += plane.team) {  // the last lag may be the first again
            if (k / wide < plane.rows() && k % wide < plane.cols()) lags(k / wide, k % wide) = total[k];
        }
        moments = {total[size], total[size + 1], total[size + 2]};
    }
    __syncthreads();
}

// A peak as one number that orders by height and then prefers the first in row order; 0 is no peak.
typedef unsigned long long Peak;

INLINE Peak make_peak(float height, int j, int i) { return Peak(__float_as_int(height)) << 32 | ~unsigned(j << 8 | i); }

struct Higher {
    INLINE Peak operator()(Peak a, Peak b) const { return a > b ? a : b; }
};

// The team's highest and second highest peak. A thread walks down a part of one column of lags.
INLINE void find_peaks(const Lags& lags, Peak* scratch, Peak& highest, Peak& second) {
    const Plane& plane = lags.plane;
    const int share = ceil_div(lags.high() - 2, plane.team >> plane.col_bits), i = plane.own_col() + 1;
    const int begin = (plane.lane >> plane.col_bits) * share + 1, end = min(begin + share, lags.high() - 1);
    Peak best = 0, next = 0;
    if (!plane.idle && i < lags.wide() - 1) {
        const auto beside = [&](int j) { return fmaxf(lags(j, i - 1), lags(j, i + 1)); };
        float above = fmaxf(lags(begin - 1, i), beside(begin - 1)), height = lags(begin, i), level = beside(begin);
#pragma unroll 1
        for (int j = begin; j < end; ++j) {
            const float under = lags(j + 1, i), beside_under = beside(j + 1);
            if (height > 0.0f && height >= fmaxf(fmaxf(above, level), fmaxf(under, beside_under))) {
                const Peak peak = make_peak(height, j, i);
                next = peak > best ? best : Higher()(peak, next);
                best = Higher()(peak, best);
            }
            above = fmaxf(height, level), height = under, level = beside_under;
        }
    }
    Peak found[1] = {best};
    reduce_team(found, lags.plane.team, scratch, Higher());
    highest = found[0];
    found[0] = best == highest ? next : best;
    reduce_team(found, lags.plane.team, scratch, Higher());
    second = found[0];
}

INLINE float vertex(float before, float peak, float after, bool gaussian) {
    before = gaussian ? logf(fmaxf(before / peak, 0.05f)) : before / peak - 1.0f;
    after = gaussian ? logf(fmaxf(after / peak, 0.05f)) : after / peak - 1.0f;
    return 0.5f * (before - after) / fminf(before + after, -1e-6f);
}

// A team of threads takes a window, so a block takes THREADS / team of them, each in its part of `window_memory`.
// `wanted` and `totals` may be null.
KERNEL correlate(const float2* __restrict__ deformed, int cols, int high, int wide, int top, int left, int step_y,
                 int step_x, int count_y, int count_x, int reach_y, int reach_x, int row_bits, int col_bits,
                 int team_bits, const float* __restrict__ wanted, float* totals, float* __restrict__ out) {
    static __shared__ float sum_scratch[3 * WARPS];
    static __shared__ Peak peak_scratch[WARPS];
    static __shared__ unsigned votes[WARPS];
    const int team = 1 << team_bits, slot = threadIdx.x >> team_bits, lane = threadIdx.x & (team - 1);
    const int window = blockIdx.x * (THREADS >> team_bits) + slot, windows = count_y * count_x;
    const bool idle = window >= windows || (wanted && wanted[window] == 0.0f);
    if (idle && window < windows && lane < 6) out[lane * windows + window] = lane < 4 ? MISSING : 0.0f;
    if (wanted && !any_thread(!idle, votes)) return;
    const Plane plane{window_memory + (slot << row_bits) * ((1 << col_bits) + 1), row_bits, col_bits, team, lane, idle};

    const float2* corner = deformed + ((top + window / count_x * step_y) * cols + left + window % count_x * step_x);
    Moments moments = load_window(plane, corner, cols, high, wide, sum_scratch);
    correlate_in_place(plane);

    const Lags lags{plane, reach_y, reach_x};
    if (totals) {  // dense windows outgrow 32-bit indices
        add_to_total(lags, moments, totals + static_cast<long long>(window) * (lags.high() * lags.wide() + 3));
    }
    Peak highest, second;
    find_peaks(lags, peak_scratch, highest, second);

    if (idle || lane >= 2) return;  // the first two lanes fit one peak each
    const Peak peak = lane == 0 ? highest : second;
    const float scale = sqrtf(moments.energy_a) * sqrtf(moments.energy_b);
    float u = MISSING, v = MISSING, coefficient = 0.0f;
    if (peak && moments.count >= LEAST_SHARE * float(high * wide) && scale > 1e-6f * moments.count) {
        const int j = ~unsigned(peak) >> 8, i = ~unsigned(peak) & 255;
        const float height = lags(j, i);
        u = float(i - reach_x - 1) + vertex(lags(j, i - 1), height, lags(j, i + 1), lane == 0);
        v = float(j - reach_y - 1) + vertex(lags(j - 1, i), height, lags(j + 1, i), lane == 0);
        coefficient = height / scale;
    }
    out[2 * lane * windows + window] = u;
    out[(2 * lane + 1) * windows + window] = v;
    out[(4 + lane) * windows + window] = coefficient;
}
