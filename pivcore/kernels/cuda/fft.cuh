// Two-dimensional Fourier transforms in shared memory, with sides of 8, 16, 32 or 64 chosen at run time.
//
// A line of 8 R points takes two sweeps, in each of which a thread holds 8 points in registers: one of radix 8 over
// points R apart, and one of radix R over neighbours. Nothing is reordered, so frequency q + 8 p ends up at R q + p.
// The transposed steps in reverse order are the same transform, from that order back to the natural one.

INLINE float2 operator+(float2 a, float2 b) { return make_float2(a.x + b.x, a.y + b.y); }

INLINE float2 operator-(float2 a, float2 b) { return make_float2(a.x - b.x, a.y - b.y); }

INLINE float2 operator*(float2 a, float2 b) { return make_float2(a.x * b.x - a.y * b.y, a.x * b.y + a.y * b.x); }

INLINE float2 times_minus_i(float2 a) { return make_float2(a.y, -a.x); }

INLINE void dft2(float2& a, float2& b) {
    const float2 sum = a + b;
    b = a - b;
    a = sum;
}

INLINE void dft4(float2& a, float2& b, float2& c, float2& d) {
    const float2 even = a + c, odd = b + d, real = a - c, imaginary = times_minus_i(b - d);
    a = even + odd;
    b = real + imaginary;
    c = even - odd;
    d = real - imaginary;
}

INLINE void dft8(float2 (&z)[8]) {
    const float half_root = 0.70710678118654752f;
    float2 even[4] = {z[0], z[2], z[4], z[6]}, odd[4] = {z[1], z[3], z[5], z[7]};
    dft4(even[0], even[1], even[2], even[3]);
    dft4(odd[0], odd[1], odd[2], odd[3]);
    odd[1] = make_float2(half_root * (odd[1].x + odd[1].y), half_root * (odd[1].y - odd[1].x));
    odd[2] = times_minus_i(odd[2]);
    odd[3] = make_float2(half_root * (odd[3].y - odd[3].x), -half_root * (odd[3].x + odd[3].y));
#pragma unroll
    for (int k = 0; k < 4; ++k) {
        z[k] = even[k] + odd[k];
        z[k + 4] = even[k] - odd[k];
    }
}

// One window in shared memory and the threads that share it. Rows are one point longer than they need be, and
// neighbouring lanes take neighbouring lines, which spreads both directions over the banks.
struct Plane {
    float2* points;
    int row_bits, col_bits;  // the sides are 2 to these powers
    int team, lane;          // a team has as many threads as a row has points, or a multiple of that
    bool idle;               // it only keeps the other teams company at barriers

    INLINE int rows() const { return 1 << row_bits; }
    INLINE int cols() const { return 1 << col_bits; }
    INLINE int size() const { return rows() << col_bits; }
    INLINE int pitch() const { return cols() + 1; }
    INLINE float2& at(int row, int col) const { return points[row * pitch() + col]; }
    INLINE int own_col() const { return lane & (cols() - 1); }

    // Call visit(row) for this thread's points of its own column.
    template <class Visit>
    INLINE void each_own_row(Visit visit) const {
        if (idle) return;
#pragma unroll 1
        for (int row = lane >> col_bits; row < rows(); row += 4 * (team >> col_bits)) {
#pragma unroll
            for (int k = 0; k < 4; ++k) visit(row + k * (team >> col_bits));
        }
    }
};

enum Sweep { APART_THEN_TURN, NEIGHBOURS, TURN_THEN_APART };

// Multiply the points of part `part` of a line of 2^bits by the factors that join the two sweeps.
INLINE void turn(float2 (&z)[8], int part, int bits) {
    if (bits == 3) return;
#pragma unroll
    for (int k = 1; k < 8; ++k) z[k] = z[k] * reinterpret_cast<const float2*>(TURNS[part << (6 - bits)])[k];
}

// All threads of the block must call this; it ends with a barrier.
template <Sweep SWEEP>
INLINE void sweep(const Plane& plane, bool along_rows) {
    const int bits = along_rows ? plane.col_bits : plane.row_bits, radix = 1 << (bits - 3);
    if (SWEEP == NEIGHBOURS && radix == 1) return;
    const int line_bits = along_rows ? plane.row_bits : plane.col_bits;
    const int next_point = along_rows ? 1 : plane.pitch(), next_line = along_rows ? plane.pitch() : 1;
    const int gap = SWEEP == NEIGHBOURS ? next_point : radix * next_point;
#pragma unroll 1
    for (int task = plane.lane; task < plane.size() / 8 && !plane.idle; task += plane.team) {
        const int line = task & ((1 << line_bits) - 1), part = task >> line_bits;
        float2* first = plane.points + line * next_line + (SWEEP == NEIGHBOURS ? 8 * part : part) * next_point;
        float2 z[8];
#pragma unroll
        for (int k = 0; k < 8; ++k) z[k] = first[k * gap];
        if (SWEEP == TURN_THEN_APART) turn(z, part, bits);
        if (SWEEP != NEIGHBOURS || radix == 8) {
            dft8(z);
        } else if (radix == 4) {
            dft4(z[0], z[1], z[2], z[3]);
            dft4(z[4], z[5], z[6], z[7]);
        } else {
#pragma unroll
            for (int k = 0; k < 8; k += 2) dft2(z[k], z[k + 1]);
        }
        if (SWEEP == APART_THEN_TURN) turn(z, part, bits);
#pragma unroll
        for (int k = 0; k < 8; ++k) first[k * gap] = z[k];
    }
    __syncthreads();
}

template <Sweep FIRST, Sweep SECOND>
INLINE void transform(const Plane& plane) {
#pragma unroll 1
    for (int axis = 0; axis < 2; ++axis) {
        sweep<FIRST>(plane, axis == 0);
        sweep<SECOND>(plane, axis == 0);
    }
}

// Where a transformed line of 2^bits points holds the frequency opposite to the one at `place`.
INLINE int opposite(int place, int bits) {
    const int shift = bits - 3, frequency = (place >> shift) + 8 * (place & ((1 << shift) - 1));
    const int negated = -frequency & ((1 << bits) - 1);
    return ((negated & 7) << shift) + (negated >> 3);
}

// Turn points a + i b into the circular correlation of a with b, in their real parts.
INLINE void correlate_in_place(const Plane& plane) {
    transform<APART_THEN_TURN, NEIGHBOURS>(plane);
    // With p and q at opposite frequencies, A conj(B) is Im(p q) / 2 + i (|p|^2 - |q|^2) / 4 at p, and its conjugate
    // at q. The forward transform of that is the inverse transform of conj(A) B, times the size.
    const float scale = 0.25f / float(plane.size());
    const int col = plane.own_col(), opposite_col = opposite(col, plane.col_bits);
    plane.each_own_row([&](int row) {
        float2& here = plane.at(row, col);
        float2& there = plane.at(opposite(row, plane.row_bits), opposite_col);
        if (&there < &here) return;  // the other's thread does both
        const float2 p = here, q = there;
        const float real = 2.0f * scale * (p.x * q.y + p.y * q.x);
        const float imaginary = scale * ((p.x - q.x) * (p.x + q.x) + (p.y - q.y) * (p.y + q.y));
        here = make_float2(real, imaginary);
        there = make_float2(real, -imaginary);
    });
    __syncthreads();
    transform<NEIGHBOURS, TURN_THEN_APART>(plane);
}
