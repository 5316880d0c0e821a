// Deforming a pair; `deform` in reference/images.py defines the result.
//
// A block takes a tile. It first spreads the field over the tile's pixels. Then each warp takes a piece of a row: every
// lane interpolates down one column of both frames, and every pixel weighs the results of six neighbouring lanes.
// The first-level cache holds the frames, for any displacement. Texture units would resolve only 1/256 px.

constexpr int FIELD_TAPS = 4, PIXEL_TAPS = 6;
constexpr int EXTRA_COLS = PIXEL_TAPS - 1;  // of `Spreading.between`
constexpr int PIECE = WARP - EXTRA_COLS;    // pixels that a warp deforms at once
constexpr int RIM = 2;                      // px round a tile that the refinement needs

// `Taps` of up to FIELD_TAPS weights, whose starts never fall.
struct Bands {
    const int* start;
    const float* weights;
    int taps;

    INLINE float weight(int at, int tap) const { return tap < taps ? weights[at * taps + tap] : 0.0f; }
};

// Two frames, the field of `down` by `across` vectors between them, and its `Spreading`.
struct Pair {
    const float *a, *b;
    int rows, cols;
    const float* field;
    int down, across;
    Bands to_rows, to_cols, between;
};

#define PAIR_PARAMETERS                                                                                            \
    const float *__restrict__ a, const float *__restrict__ b, int rows, int cols, const float *__restrict__ field, \
        int field_rows, int field_cols, const int *__restrict__ row_start, const float *__restrict__ row_weights,  \
        const int *__restrict__ u_start, const float *__restrict__ u_weights, const int *__restrict__ v_start,     \
        const float *__restrict__ v_weights, int row_taps, int col_taps
#define PAIR                                                                                                   \
    Pair{a, b, rows, cols, field, field_rows, field_cols, {row_start, row_weights, row_taps},                  \
         {u_start, u_weights, col_taps}, {v_start, v_weights, col_taps}}

struct Shifts {
    float4 row_weights[TILE_ROWS + 2 * RIM];
    int row_start[TILE_ROWS + 2 * RIM];
    float half[2][TILE_ROWS + 2 * RIM][TILE_COLS + 2 * RIM + EXTRA_COLS];  // of u at the pixels, and of v between them
};

// Fill `shifts` for HIGH by WIDE pixels from `corner` on. A thread walks down one column of u or of v, and holds the
// four rows of the field that it lies between.
template <int HIGH, int WIDE>
INLINE void spread_field(const Pair& pair, Corner corner, Shifts& shifts) {
    constexpr int PLACES = WIDE + EXTRA_COLS;
    constexpr float LARGEST = 1e6f;  // px; whole numbers up to this cannot overflow an index
    static_assert(2 * PLACES <= THREADS, "one thread per column");
    const int thread = threadIdx.x;
    if (thread < HIGH) {
        const Bands& bands = pair.to_rows;
        const int row = min(max(corner.row + thread, 0), pair.rows - 1);
        shifts.row_start[thread] = bands.start[row];
        shifts.row_weights[thread] =
            make_float4(bands.weight(row, 0), bands.weight(row, 1), bands.weight(row, 2), bands.weight(row, 3));
    }
    __syncthreads();
    if (thread < 2 * PLACES) {
        const bool is_v = thread >= PLACES;
        const int i = thread - is_v * PLACES, col = min(max(corner.col + i, 0), pair.cols - 1 + is_v * EXTRA_COLS);
        const Bands bands{is_v ? pair.between.start : pair.to_cols.start,
                          is_v ? pair.between.weights : pair.to_cols.weights, pair.to_cols.taps};
        const float* first = pair.field + (is_v * pair.down * pair.across + bands.start[col]);
        float weights[FIELD_TAPS];
#pragma unroll
        for (int tap = 0; tap < FIELD_TAPS; ++tap) weights[tap] = 0.5f * bands.weight(col, tap);
        float4 held = make_float4(0.0f, 0.0f, 0.0f, 0.0f);
        int next = shifts.row_start[0];
#pragma unroll 2
        for (int j = 0; j < HIGH; ++j) {
#pragma unroll 1
            for (const int end = shifts.row_start[j] + FIELD_TAPS; next < end; ++next) {
                const float* vectors = first + min(next, pair.down - 1) * pair.across;
                held = make_float4(held.y, held.z, held.w, 0.0f);
#pragma unroll
                for (int tap = 0; tap < FIELD_TAPS; ++tap) {
                    if (tap < bands.taps) held.w += weights[tap] * vectors[tap];
                }
            }
            const float4 down = shifts.row_weights[j];
            const float shift = down.x * held.x + down.y * held.y + down.z * held.z + down.w * held.w;
            shifts.half[is_v][j][i] = fminf(fmaxf(shift, -LARGEST), LARGEST);
        }
    }
    __syncthreads();
}

// The weight of a tap's mirror image is the same with the odd powers negated.
INLINE void interpolation_weights(float shift, float (&weights)[PIXEL_TAPS]) {
    const float t = shift - floorf(shift) - 0.5f, tt = t * t;
#pragma unroll
    for (int tap = 0; tap < PIXEL_TAPS / 2; ++tap) {
        const float even = INTERPOLATION[tap][0] + tt * (INTERPOLATION[tap][2] + tt * INTERPOLATION[tap][4]);
        const float odd = INTERPOLATION[tap][1] + tt * (INTERPOLATION[tap][3] + tt * INTERPOLATION[tap][5]);
        weights[tap] = even + t * odd;
        weights[PIXEL_TAPS - 1 - tap] = even - t * odd;
    }
}

// Both frames at this lane's pixel, midway between their instants, if it is `wanted`. A whole warp calls this for
// neighbouring pixels. Those whose half u has the same whole part share their columns, so each such part takes a round.
INLINE float2 midway(const Pair& pair, int row, int col, float half_u, float half_v, bool wanted) {
    const int rows = pair.rows, cols = pair.cols, lane = threadIdx.x % WARP;
    const int own_x = int(floorf(half_u)), y = int(floorf(half_v));
    const int top_a = row - y - 3, top_b = row + y - 2;
    const bool rows_inside = min(top_a, top_b) >= 0 && max(top_a, top_b) <= rows - PIXEL_TAPS;
    float across[PIXEL_TAPS], down[PIXEL_TAPS];
    interpolation_weights(half_u, across);
    interpolation_weights(half_v, down);
    float2 both = make_float2(MISSING, MISSING);
#pragma unroll 1
    for (unsigned waiting = __ballot_sync(ALL_LANES, wanted); waiting;) {
        const int x = __shfl_sync(ALL_LANES, own_x, 31 - __clz(waiting)), col_a = col - x - 3, col_b = col + x - 2;
        float a[PIXEL_TAPS], b[PIXEL_TAPS];
        if (rows_inside && within(col_a, cols) && within(col_b, cols)) {
            const float *in_a = pair.a + (top_a * cols + col_a), *in_b = pair.b + (top_b * cols + col_b);
#pragma unroll
            for (int j = 0; j < PIXEL_TAPS; ++j, in_a += cols, in_b += cols) a[j] = *in_a, b[j] = *in_b;
        } else {
#pragma unroll
            for (int j = 0; j < PIXEL_TAPS; ++j) {
                a[j] = within(top_a + j, rows) && within(col_a, cols) ? pair.a[(top_a + j) * cols + col_a] : 0.0f;
                b[j] = within(top_b + j, rows) && within(col_b, cols) ? pair.b[(top_b + j) * cols + col_b] : 0.0f;
            }
        }
        // The first frame is shifted the other way, so it takes the weights in reverse.
        float column_a = 0.0f, column_b = 0.0f;
#pragma unroll
        for (int j = 0; j < PIXEL_TAPS; ++j) column_a += down[PIXEL_TAPS - 1 - j] * a[j], column_b += down[j] * b[j];
        float2 sum = make_float2(across[PIXEL_TAPS - 1] * column_a, across[0] * column_b);
#pragma unroll
        for (int i = 1; i < PIXEL_TAPS; ++i) {
            sum.x += across[PIXEL_TAPS - 1 - i] * __shfl_down_sync(ALL_LANES, column_a, i);
            sum.y += across[i] * __shfl_down_sync(ALL_LANES, column_b, i);
        }
        const unsigned gaps = __ballot_sync(ALL_LANES, a[2] == 0.0f || a[3] == 0.0f || b[2] == 0.0f || b[3] == 0.0f);
        const bool present = !(gaps & 0b1100u << lane);  // the middle two of its six columns
        if (x == own_x && wanted && present) both = sum;
        waiting &= ~__ballot_sync(ALL_LANES, x == own_x);
    }
    return both;
}

// Call keep(j, i, both frames) for HIGH by WIDE pixels from `corner` on, with NaN beyond the frames. `keep` may write
// over the half u of its own pixel.
template <int HIGH, int WIDE, class Keep>
INLINE void deform_pixels(const Pair& pair, Corner corner, Shifts& shifts, Keep keep) {
    constexpr int PIECES = (WIDE + PIECE - 1) / PIECE;
    spread_field<HIGH, WIDE>(pair, corner, shifts);
    const int lane = threadIdx.x % WARP;
#pragma unroll 1
    for (int first = 0; first < HIGH * PIECES; first += WARPS) {  // alike for all warps, for the shuffles
        const unsigned task = first + threadIdx.x / WARP;
        const int j = min(int(task / PIECES), HIGH - 1), i = task % PIECES * PIECE + lane;
        const int row = corner.row + j, col = corner.col + i;
        const bool has_pixel = task < HIGH * PIECES && lane < PIECE && i < WIDE;
        const float half_u = has_pixel ? shifts.half[0][j][i] : 0.0f;
        const float half_v = shifts.half[1][j][min(i, WIDE + EXTRA_COLS - 1)];
        const bool wanted = has_pixel && within(row, pair.rows) && within(col, pair.cols);
        const float2 both = midway(pair, row, col, half_u, half_v, wanted);
        if (has_pixel) keep(j, i, both);
    }
}

// The windows along one axis that reach into some pixels.
struct Reaching {
    int first, count;
};

INLINE Reaching reaching(int begin, int pixels, int size, int corner, int step, int count) {
    const int first = ceil_div(max(begin - corner - size + 1, 0), step);
    return {first, min(ceil_div(max(begin + pixels - corner, 0), step), count) - first};
}

// Correlation windows overlap, so their pixels are deformed once, here. `out` is (rows, cols, 2), and is left unwritten
// in tiles that no wanted window reaches. `wanted` is null if all are.
KERNEL deform(PAIR_PARAMETERS, int high, int wide, int top, int left, int step_y, int step_x, int count_y, int count_x,
              const float* __restrict__ wanted, float2* __restrict__ out) {
    static __shared__ Shifts shifts;
    static __shared__ unsigned votes[WARPS];
    const Corner corner = tile_corner(cols, TILE_ROWS, TILE_COLS);
    if (wanted) {
        const Reaching y = reaching(corner.row, TILE_ROWS, high, top, step_y, count_y);
        const Reaching x = reaching(corner.col, TILE_COLS, wide, left, step_x, count_x);
        bool found = false;
#pragma unroll 1
        for (int j = threadIdx.x / WARP; j < y.count; j += WARPS) {
#pragma unroll 1
            for (int i = threadIdx.x % WARP; i < x.count; i += WARP) {
                found |= wanted[(y.first + j) * count_x + x.first + i] != 0.0f;
            }
        }
        if (!any_thread(found, votes)) return;
    }
    deform_pixels<TILE_ROWS, TILE_COLS>(PAIR, corner, shifts, [&](int j, int i, float2 both) {
        const int row = corner.row + j, col = corner.col + i;
        if (row < rows && col < cols) out[row * cols + col] = both;
    });
}
