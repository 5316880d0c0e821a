// Window correlation fused with the peak fit; `correlate` in reference/correlation.py defines the result.

extern __shared__ float2 window_memory[];

struct Moments {
    float energy_a, energy_b, count;
};

// Fill the plane with a window less its means, and zeros where pixels are missing and as padding.
INLINE Moments load_window(const Plane& plane, const float2* __restrict__ corner, int cols, int high, int wide,
                           float* scratch) {
    float sums[3] = {};
    for (int k = plane.lane; k < plane.size(); k += plane.team) {
        const int row = k >> plane.col_bits, col = k & (plane.cols() - 1);
        float2 both = make_float2(MISSING, MISSING);
        if (row < high && col < wide) both = corner[row * cols + col];
        plane.at(row, col) = both;
        if (isnan(both.x + both.y)) continue;
        sums[0] += both.x;
        sums[1] += both.y;
        sums[2] += 1.0f;
    }
    reduce_team(sums, plane.team, scratch, Sum());
    const float2 mean = make_float2(sums[0] / fmaxf(sums[2], 1.0f), sums[1] / fmaxf(sums[2], 1.0f));
    float energies[2] = {};
    for (int k = plane.lane; k < plane.size(); k += plane.team) {  // each thread meets its own points again
        float2& point = plane.at(k >> plane.col_bits, k & (plane.cols() - 1));
        float2 both = point - mean;
        if (isnan(both.x + both.y)) both = make_float2(0.0f, 0.0f);
        point = both;
        energies[0] += both.x * both.x;
        energies[1] += both.y * both.y;
    }
    reduce_team(energies, plane.team, scratch, Sum());
    __syncthreads();
    return {energies[0], energies[1], sums[2]};
}

// The lags from -reach - 1 to reach + 1, counted from 0: this pair's, or an ensemble's if there is a `total`.
struct Lags {
    Plane plane;
    int reach_y, reach_x;
    const float* total;

    INLINE int high() const { return 2 * reach_y + 3; }
    INLINE int wide() const { return 2 * reach_x + 3; }
    INLINE float own(int j, int i) const {
        return plane.at((j - reach_y - 1) & (plane.rows() - 1), (i - reach_x - 1) & (plane.cols() - 1)).x;
    }
    INLINE float operator()(int j, int i) const { return total ? total[j * wide() + i] : own(j, i); }
};

// A peak as one number that orders by height and then prefers the first in row order; 0 is no peak.
typedef unsigned long long Peak;

INLINE Peak make_peak(float height, int j, int i) { return Peak(__float_as_int(height)) << 32 | ~unsigned(j << 8 | i); }

struct Higher {
    INLINE Peak operator()(Peak a, Peak b) const { return a > b ? a : b; }
};

// The team's highest and second highest peak.
INLINE void find_peaks(const Lags& lags, Peak* scratch, Peak& highest, Peak& second) {
    Peak best = 0, next = 0;
    const int wide = lags.wide() - 2;
    for (int k = lags.plane.lane; k < (lags.high() - 2) * wide; k += lags.plane.team) {
        const int j = k / wide + 1, i = k % wide + 1;
        const float height = lags(j, i);
        const Peak peak = make_peak(height, j, i);
        if (!(height > 0.0f) || peak < next) continue;
        bool top = true;
#pragma unroll
        for (int round = 0; round < 9; ++round) {
            if (round != 4) top &= height >= lags(j + round / 3 - 1, i + round % 3 - 1);
        }
        if (!top) continue;
        next = peak > best ? best : peak;
        best = Higher()(peak, best);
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
// Teams beyond the last window repeat it and write nothing. `wanted` and `totals` may be null.
KERNEL correlate(const float2* __restrict__ deformed, int cols, int high, int wide, int top, int left, int step_y,
                 int step_x, int count_y, int count_x, int reach_y, int reach_x, int row_bits, int col_bits, int team,
                 const float* __restrict__ wanted, float* totals, float* __restrict__ out) {
    static __shared__ float sum_scratch[3 * WARPS];
    static __shared__ Peak peak_scratch[WARPS];
    const int slot = threadIdx.x / team, lane = threadIdx.x % team, windows = count_y * count_x;
    const int first = blockIdx.x * (THREADS / team), window = min(first + slot, windows - 1);
    const bool exists = first + slot < windows, writes = exists && (!wanted || wanted[window] != 0.0f);
    if (exists && !writes && lane < 6) out[lane * windows + window] = lane < 4 ? MISSING : 0.0f;
    if (wanted) {
        bool any = false;
        for (int k = first; k < min(first + THREADS / team, windows); ++k) any |= wanted[k] != 0.0f;
        if (!any) return;
    }
    const Plane plane{window_memory + (slot << row_bits) * ((1 << col_bits) + 1), row_bits, col_bits, team, lane};

    const float2* corner = deformed + ((top + window / count_x * step_y) * cols + left + window % count_x * step_x);
    Moments moments = load_window(plane, corner, cols, high, wide, sum_scratch);
    correlate_in_place(plane);

    Lags lags{plane, reach_y, reach_x, nullptr};
    if (totals) {
        const int size = lags.high() * lags.wide();
        float* total = totals + static_cast<long long>(window) * (size + 3);  // dense windows outgrow 32 bits
        if (writes) {
            for (int k = lane; k < size; k += team) total[k] += lags.own(k / lags.wide(), k % lags.wide());
            if (lane == 0) total[size] += moments.energy_a;
            if (lane == 1) total[size + 1] += moments.energy_b;
            if (lane == 2) total[size + 2] += moments.count;
        }
        __syncthreads();
        moments = {total[size], total[size + 1], total[size + 2]};
        lags.total = total;
    }
    Peak highest, second;
    find_peaks(lags, peak_scratch, highest, second);

    if (!writes || lane >= 2) return;  // the first two lanes fit one peak each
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
