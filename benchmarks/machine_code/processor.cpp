// Executes sm_89 machine code warp by warp, and counts what is issued. listing.py decodes the instructions.
//
// Registers, predicates (all bits set for true) and constants are all rows of one value for each lane. A 64-bit value
// takes two rows. Lanes that branch apart run in turn, so a warp pays for both ways, as on a card.

#include <xmmintrin.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <vector>

typedef uint32_t u32;
typedef uint64_t u64;
constexpr int LANES = 32, ARRAY_BITS = 40, SECTOR = 32;  // an address is an array's number above a place in it

struct Operand {
    u32 row, keep, flip, plus;  // its value is (row & keep ^ flip) + plus, which covers |x|, -x, ~x and !x
};

struct Warp;
struct Instruction {
    void (*run)(Warp&, const Instruction&, const u32* on);
    u32 uniform, guarded;
    u32 option[4];
    Operand guard, x[8];
};

struct Array {
    char *data, *touched;  // one byte for each sector
    u64 size;
};

struct Launch {
    const Instruction* code;
    const u32* constants;  // the first value of each row
    const Array* arrays;
    u64 rows, thread_row, block_row, array_count, blocks, threads, shared_size;
    u64 issued, accesses;  // by whole warps; the second are turns of the cache for loads, stores and shuffles
    u64 failed_at;
};

struct Path {
    u32 next, lanes;
};

struct Meeting {
    u32 expected, arrived, next;
};

constexpr int WHOLE_WARP = 16;  // the meeting after those that the code numbers

struct Warp {
    Launch* launch;
    u32* rows;
    char* shared;
    u32 next, active, alive;
    std::vector<Path> waiting;
    Meeting meetings[WHOLE_WARP + 1];
    bool at_barrier;
};

#define INLINE static inline __attribute__((always_inline))
INLINE u32 bits(float value) { return __builtin_bit_cast(u32, value); }
INLINE u32 truth(bool value) { return -u32(value); }

INLINE u32 lanes_of(const u32* on) {
    u32 lanes = 0;
    for (int l = 0; l < LANES; l += 4) lanes |= u32(_mm_movemask_ps(_mm_loadu_ps((const float*)on + l))) << l;
    return lanes;
}

#define ROW(k) (rows + in.x[k].row * LANES)
#define CHANGED(k, value) (((value) & in.x[k].keep) ^ in.x[k].flip)
#define U(k) u32(CHANGED(k, ROW(k)[l]) + in.x[k].plus)
#define I(k) int32_t(U(k))
#define F(k) __builtin_bit_cast(float, CHANGED(k, ROW(k)[l]))
#define WIDE(k) (ROW(k)[l] | u64(ROW(k)[l + LANES]) << 32)
#define TERM(k) (u64(CHANGED(k, ROW(k)[l])) + in.x[k].plus)  // of a sum whose carry matters
#define PUT_AT(k, at, value) ROW(k)[at] = (on[l] & u32(value)) | (~on[l] & ROW(k)[at])
#define PUT(k, value) PUT_AT(k, l, value)
#define PUT_WIDE(k, value) PUT(k, value), PUT_AT(k, l + LANES, (value) >> 32)
#define OPTION(k) in.option[k]
#define EACH_LANE _Pragma("GCC ivdep") for (int l = 0; l < LANES; ++l)
#define WARP_RULE(name, ...)                                                    \
    extern "C" void name(Warp& warp, const Instruction& given, const u32* on) { \
        const Instruction in = given;                                           \
        u32* const rows = warp.rows;                                            \
        __VA_ARGS__;                                                            \
    }
#define RULE(name, ...) WARP_RULE(name, EACH_LANE { __VA_ARGS__; })

// Arithmetic.

enum Relation { LESS = 1, EQUAL = 2, GREATER = 4, UNORDERED = 8 };

template <class T>
INLINE u32 holds(u32 relation, T a, T b) {
    const u32 ordered = (truth(a < b) & LESS) | (truth(a == b) & EQUAL) | (truth(a > b) & GREATER);
    return truth((ordered | (truth(ordered == 0) & UNORDERED)) & relation);
}

INLINE u32 joined(u32 is_or, u32 a, u32 b) { return (a & b) | (-is_or & (a | b)); }

INLINE u32 looked_up(u32 table, u32 a, u32 b, u32 c) {
    const auto pick = [](u32 which, u32 set, u32 clear) { return (which & set) | (~which & clear); };
    const auto by_c = [&](int at) { return pick(c, -(table >> (at + 1) & 1), -(table >> at & 1)); };
    return pick(a, pick(b, by_c(6), by_c(4)), pick(b, by_c(2), by_c(0)));
}

INLINE u32 to_integer(float value, bool is_unsigned) {
    const double low = is_unsigned ? 0 : INT32_MIN, high = is_unsigned ? UINT32_MAX : INT32_MAX;
    return value == value ? u32(int64_t(std::clamp(double(value), low, high))) : 0;
}

// NVIDIA does not publish when a division takes its slow way. Here: for 0, NaN, infinity and extreme exponents.
INLINE bool is_awkward(u32 a, u32 b) {
    const int above = a >> 23 & 255, below = b >> 23 & 255;
    return above < 25 || above > 254 || below < 1 || below > 252 || std::abs(above - below) > 124;
}

INLINE u32 permuted(u64 bytes, u32 order) {
    u32 out = 0;
    for (int k = 0; k < 4; ++k, order >>= 4) {
        const u32 byte = bytes >> 8 * (order & 7) & 255;
        out |= (order & 8 ? 255 * (byte >> 7) : byte) << 8 * k;
    }
    return out;
}

WARP_RULE(NOTHING)
RULE(MOVE, PUT(0, U(1)))
RULE(MOVE_WIDE, const u64 value = WIDE(1); PUT_WIDE(0, value))
RULE(SELECT, PUT(0, (U(3) & U(1)) | (~U(3) & U(2))))
RULE(LOGIC, const u32 value = looked_up(OPTION(0), U(2), U(3), U(4)); PUT(0, truth(value)); PUT(1, value))
RULE(PERMUTE, PUT(0, permuted(U(1) | u64(U(3)) << 32, U(2))))
RULE(ADD, PUT(0, U(1) + U(2) + U(3)))
RULE(ADD_CARRY, const u64 sum = TERM(3) + TERM(4) + TERM(5) + (U(6) & 1) + (U(7) & 1);
     PUT(0, sum); PUT(1, truth(u32(sum >> 32))); PUT(2, truth(u32(sum >> 33))))
RULE(MULTIPLY, PUT(0, U(1) * U(2) + U(3) + (U(4) & 1)))
#define PRODUCT ((OPTION(0) ? u64(U(1)) * U(2) : u64(int64_t(I(1)) * I(2))) + WIDE(3))
RULE(MULTIPLY_WIDE, const u64 value = PRODUCT; PUT_WIDE(0, value))
RULE(MULTIPLY_HIGH, PUT(0, PRODUCT >> 32))
RULE(SHIFT_ADD, const u32 low = ROW(2)[l], high = OPTION(1) ? u32(int32_t(low) >> 31) : U(4);
     const u32 shifted = (low | u64(high) << 32) << (U(5) & 31) >> 32 * OPTION(0);
     const u64 sum = u64(CHANGED(2, shifted)) + in.x[2].plus + TERM(3) + (U(6) & 1);
     PUT(0, sum); PUT(1, truth(u32(sum >> 32))))
#define FUNNEL const u64 value = U(1) | u64(U(3)) << 32, by = std::min(U(2) & OPTION(2), u32(OPTION(1)))
RULE(SHIFT_LEFT, FUNNEL; PUT(0, value << by >> 32 * OPTION(0)))
RULE(SHIFT_RIGHT, FUNNEL; PUT(0, (OPTION(3) ? u64(int64_t(value) >> by) : value >> by) >> 32 * OPTION(0)))
RULE(HIGHEST_BIT, PUT(0, U(1) ? 31 - __builtin_clz(U(1)) : -1))
RULE(MAGNITUDE, PUT(0, std::abs(I(1))))
#define SIGNED(k) int32_t(U(k) ^ OPTION(0) << 31)  // orders unsigned numbers rightly too
RULE(EXTREME, PUT(0, (SIGNED(1) < SIGNED(2)) == bool(U(3)) ? U(1) : U(2)))
RULE(COMPARE, const u32 lower = truth(U(2) == U(3)) & -OPTION(3);
     PUT(0, joined(OPTION(2), (lower & U(5)) | (~lower & holds(OPTION(1), SIGNED(2), SIGNED(3))), U(4))))
RULE(FLOAT_COMPARE, PUT(0, OPTION(0) & joined(OPTION(2), holds(OPTION(1), F(2), F(3)), U(4))))
RULE(FLOAT_ADD, PUT(0, bits(F(1) + F(2))))
RULE(FLOAT_MULTIPLY, PUT(0, bits(F(1) * F(2) * F(3))))
RULE(FLOAT_FUSED, PUT(0, bits(__builtin_fmaf(F(1), F(2), F(3)))))
RULE(FLOAT_EXTREME, const bool first = (F(2) != F(2)) | ((F(1) == F(1)) & ((F(1) < F(2)) == bool(U(3))));
     PUT(0, first ? U(1) : U(2)))
RULE(FLOOR, PUT(0, bits(__builtin_floorf(F(1)))))
RULE(TO_INTEGER, PUT(0, to_integer(OPTION(1) ? __builtin_floorf(F(1)) : F(1), OPTION(0))))
RULE(TO_FLOAT, PUT(0, bits(OPTION(0) ? float(U(1) & OPTION(0)) : float(I(1)))))
RULE(RECIPROCAL, PUT(0, bits(1.0f / F(1))))
RULE(RECIPROCAL_ROOT, PUT(0, bits(1.0f / __builtin_sqrtf(F(1)))))
RULE(CHECK_DIVISION, PUT(0, truth(is_awkward(U(1), U(2)))))
RULE(PACK_PREDICATES, u32 packed = 0; for (int k = 0; k < 7; ++k) packed |= ROW(1)[l + k * LANES] & 1 << k;
     PUT(0, (packed & U(3)) | (U(2) & ~U(3))))
RULE(UNPACK_PREDICATES, for (int k = 0; k < 7; ++k) if (U(2) >> k & 1) PUT_AT(0, l + k * LANES, -(U(1) >> k & 1)))

// Memory. The operands are the value, two parts of the address and an offset; the options are the size and a scale.

INLINE char* global_place(Warp& warp, u64 address, u32 size) {
    const u64 number = address >> ARRAY_BITS, at = address - (number << ARRAY_BITS);
    if (number >= warp.launch->array_count || at + size > warp.launch->arrays[number].size || at & (size - 1)) throw 0;
    warp.launch->arrays[number].touched[at / SECTOR] = 1;
    return warp.launch->arrays[number].data + at;
}

INLINE char* shared_place(Warp& warp, u32 at, u32 size) {
    if (u64(at) + size > warp.launch->shared_size || at & (size - 1)) throw 0;
    return warp.shared + at;
}

INLINE void load(u32* value, const char* place, u32 size) {
    if (size < 4) *value = size == 1 ? *(const uint8_t*)place : *(const uint16_t*)place;
    for (u32 word = 0; word < size / 4; ++word) value[word * LANES] = ((const u32*)place)[word];
}

INLINE void store(const u32* value, char* place, u32 size) {
    if (size < 4) memcpy(place, value, size);
    for (u32 word = 0; word < size / 4; ++word) ((u32*)place)[word] = value[word * LANES];
}

#define GLOBAL global_place(warp, WIDE(1) + WIDE(2) + I(3), size)
#define SHARED shared_place(warp, U(1) * OPTION(1) + U(2) + U(3), size)
#define MOVE_EACH(move, place, bytes)                       \
    for (u32 l = 0, size = bytes; l < LANES; ++l) {         \
        if (!on[l]) continue;                               \
        char* const at = place;                             \
        move(ROW(0) + l, at, size);                         \
        passed += at == before ? 0 : size, before = at;     \
    }
// The cache passes four bytes for each lane at a time. Neighbours that ask for one place share it.
#define ACCESS(name, move, place)                                                                     \
    WARP_RULE(name, u32 passed = 0; char* before = nullptr;                                           \
              if (OPTION(0) == 4) MOVE_EACH(move, place, 4) else MOVE_EACH(move, place, OPTION(0));   \
              warp.launch->accesses += (passed + 4 * LANES - 1) / (4 * LANES))
ACCESS(LOAD_GLOBAL, load, GLOBAL)
ACCESS(STORE_GLOBAL, store, GLOBAL)
ACCESS(LOAD_SHARED, load, SHARED)
ACCESS(STORE_SHARED, store, SHARED)
RULE(LOAD_CONSTANT, for (u32 k = 0; on[l] && k < OPTION(0) / 4; ++k)
     ROW(0)[l + k * LANES] = ROW(1)[l + ((U(2) + U(3)) / 4 + k) * LANES])
WARP_RULE(BROADCAST, const u32 value = ROW(1)[__builtin_ctz(warp.active)]; EACH_LANE PUT(0, value))
#define SHUFFLE(name, source)                                                               \
    WARP_RULE(name, u32 old[LANES]; memcpy(old, ROW(2), sizeof old); ++warp.launch->accesses; \
              if (warp.active != ~0u) throw 0; for (int l = 0; l < LANES; ++l) PUT(1, old[(source) % LANES]))
SHUFFLE(SHUFFLE_BFLY, l ^ U(3))
SHUFFLE(SHUFFLE_DOWN, l + U(3) < LANES ? l + U(3) : l)
SHUFFLE(SHUFFLE_IDX, U(3))
WARP_RULE(VOTE, const u32 votes = warp.active & CHANGED(2, lanes_of(ROW(2)));
          EACH_LANE PUT(0, votes), PUT(1, truth(votes)))

// Control. Operand 0 is a further condition, and the options are a target and the number of a meeting.

INLINE void branch(Warp& warp, u32 lanes, u32 target) {
    if (!lanes) return;
    if (lanes != warp.active) warp.waiting.push_back({warp.next, warp.active & ~lanes});
    warp.next = target, warp.active = lanes;
}

INLINE void meet(Warp& warp, int number, u32 lanes) {
    if (!lanes) return;
    warp.meetings[number].arrived |= lanes, warp.meetings[number].next = warp.next;
    warp.active &= ~lanes;
}

#define CONTROL(name, ...) \
    WARP_RULE(name, const u32 lanes = lanes_of(on) & CHANGED(0, lanes_of(ROW(0))); __VA_ARGS__)
CONTROL(BRANCH, branch(warp, lanes, OPTION(0)))
CONTROL(BRANCH_IF_APART, if (warp.active != warp.alive) branch(warp, lanes, OPTION(0)))
CONTROL(BRANCH_IF_TOGETHER, if (warp.active == warp.alive) branch(warp, lanes, OPTION(0)))
CONTROL(END, warp.alive &= ~lanes, warp.active &= ~lanes)
CONTROL(AGREE_TO_MEET, warp.meetings[OPTION(1)] = {lanes, 0, 0})
CONTROL(EXCUSE, warp.meetings[OPTION(1)].expected &= ~lanes)
CONTROL(MEET, meet(warp, OPTION(1), lanes))
CONTROL(MEET_WARP, meet(warp, WHOLE_WARP, lanes))
CONTROL(BARRIER, meet(warp, WHOLE_WARP, lanes), warp.at_barrier |= lanes != 0)
CONTROL(JUMP, const u32 first = ROW(1)[__builtin_ctz(lanes | 1u << 31)]; u32 alike = 0;
        for (int l = 0; l < LANES; ++l) alike |= u32(ROW(1)[l] == first) << l;
        if (lanes & ~alike) warp.waiting.push_back({warp.next - 1, lanes & ~alike}), warp.active &= ~lanes | alike;
        branch(warp, lanes & alike, (first + OPTION(0)) / 16))

namespace {

// Choose the lanes that go on. Returns false at a barrier or at the end.
bool resume(Warp& warp) {
    for (Meeting& meeting : warp.meetings) {
        if (!meeting.arrived || meeting.expected & warp.alive & ~meeting.arrived) continue;
        warp.next = meeting.next, warp.active = meeting.arrived, meeting.arrived = 0;
        return !(&meeting == warp.meetings + WHOLE_WARP && warp.at_barrier);
    }
    if (warp.waiting.empty() && warp.alive) throw 0;
    if (warp.waiting.empty()) return false;
    warp.next = warp.waiting.back().next, warp.active = warp.waiting.back().lanes;
    warp.waiting.pop_back();
    return true;
}

void run_to_barrier(Warp& warp) {
    alignas(64) u32 active[LANES], guarded[LANES], all[LANES];
    std::fill_n(all, LANES, ~0u);
    warp.at_barrier = false;
    for (u32 spread = 0; warp.active || resume(warp); ++warp.launch->issued) {
        if (spread != warp.active) {
            spread = warp.active;
            for (int l = 0; l < LANES; ++l) active[l] = -(spread >> l & 1);
        }
        const Instruction& in = warp.launch->code[warp.launch->failed_at = warp.next++];
        const u32 *on = active, *guard = warp.rows + in.guard.row * LANES;
        if (in.guarded) {
            for (int l = 0; l < LANES; ++l) guarded[l] = active[l] & (guard[l] ^ in.guard.flip);
            on = guarded;
        }
        if (!in.run) throw 0;
        in.run(warp, in, in.uniform && lanes_of(on) ? all : on);
    }
}

void run_blocks(Launch& launch) {
    std::vector<Warp> warps(launch.threads / LANES);
    std::vector<u32> memory(warps.size() * launch.rows * LANES + 16);
    std::vector<char> shared(launch.shared_size);
    u32* const rows = memory.data() + -u64(memory.data()) % 64 / 4;
    for (u64 thread = 0; thread < launch.threads; ++thread) {
        u32* own = rows + thread / LANES * launch.rows * LANES + thread % LANES;
        for (u64 row = 0; row < launch.rows; ++row) own[row * LANES] = launch.constants[row];
        own[launch.thread_row * LANES] = thread;
    }
    for (u32 block = 0; block < launch.blocks; ++block) {
        for (u64 number = 0; number < warps.size(); ++number) {
            warps[number] = {&launch, rows + number * launch.rows * LANES, shared.data(), 0, ~0u, ~0u};
            warps[number].meetings[WHOLE_WARP].expected = ~0u;
            std::fill_n(warps[number].rows + launch.block_row * LANES, LANES, block);
        }
        while (std::any_of(warps.begin(), warps.end(), [](Warp& warp) { return warp.alive; })) {
            for (Warp& warp : warps) run_to_barrier(warp);
        }
    }
}

}  // namespace

// Returns false if the instruction `failed_at` has no rule, reaches outside its memory, or waits for ever.
extern "C" bool run_launch(Launch* launch) {
    const unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | 0x8040);  // CuPy has numbers below the normal range flushed to zero
    bool done = true;
    try {
        run_blocks(*launch);
    } catch (int) {
        done = false;
    }
    _mm_setcsr(mode);
    return done;
}
