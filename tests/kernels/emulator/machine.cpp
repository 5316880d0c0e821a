// Runs a kernel's threads as fibres, one block at a time, and checks every access to memory.
//
// An epoch is the time between two barriers of a block. Two threads race if they touch one word, one of them writing,
// in the same epoch or from different blocks. That holds whatever order they happen to run in here.

#include <ucontext.h>

#include <cstdint>
#include <cstdio>
#include <cstring>
#include <vector>
#ifdef __SSE__
#include <xmmintrin.h>
#endif

enum Kind : int64_t { READ_ONLY, WRITABLE, SHARED };

struct Span {
    uint64_t start, size;
    Kind kind;
    const char* name;
};

namespace {

constexpr int WARP = 32, MOST_THREADS = 1024, SEVERAL = -1;
constexpr size_t STACK = 32768 + 320;  // not a power of two, which would crowd the stacks into a few cache sets
constexpr uint32_t POISON = 0xfafafafa;

struct Stamp {
    uint32_t epoch;
    int thread;
};

struct Word {
    Stamp written, read;
};

struct Region : Span {
    std::vector<Word> words;
};

enum Stop { BARRIER, SHUFFLE, DONE };

struct Fibre {
    void *start[5], *resume[5];
    Stop stop;
    int line, turn;
    uint64_t offered[2];
};

alignas(64) char stacks[MOST_THREADS * STACK];
Fibre fibres[MOST_THREADS];
int made, thread, block;
uint32_t epoch, first_epoch;  // of this block
void* scheduler[5];
void (*kernel)(void**);
void** arguments;
std::vector<Region> regions;
Region* recent[256];
char fault[400];

// The built-in jumps save no signal mask, which makes them far quicker than swapcontext.
// `noipa` keeps callers from assuming that registers and globals outlive a jump.
__attribute__((noipa, noreturn)) void jump(void** to) { __builtin_longjmp(to, 1); }

__attribute__((noipa)) void pass(void** from, void** to) {
    if (!__builtin_setjmp(from)) jump(to);
}

void fibre_main() {
    if (__builtin_setjmp(fibres[thread].start)) {
        kernel(arguments);
        fibres[thread].stop = DONE, fibres[thread].line = 0;
    }
    jump(scheduler);
}

__attribute__((noipa)) void make_fibre() {
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack = {stacks + thread * STACK, 0, STACK};
    makecontext(&context, fibre_main, 0);
    if (!__builtin_setjmp(scheduler)) setcontext(&context);
}

void wait_at(Stop stop, int line) {
    fibres[thread].stop = stop, fibres[thread].line = line;
    pass(fibres[thread].resume, scheduler);
}

[[noreturn]] void fail(const char* what, const Region* region, uint64_t at) {
    snprintf(fault, sizeof fault, "%s: byte %lld of %s (%llu bytes), by thread %d of block %d", what,
             region ? (long long)(at - region->start) : 0, region ? region->name : "nothing",
             region ? (unsigned long long)region->size : 0, thread, block);
    jump(scheduler);
}

__attribute__((noinline)) Region* find(uint64_t at, uint64_t size) {
    Region* nearest = nullptr;
    uint64_t least = UINT64_MAX;
    for (Region& region : regions) {
        if (at >= region.start && at + size <= region.start + region.size) return &region;
        const uint64_t gap = at < region.start ? region.start - at : at + size - region.start - region.size;
        if (gap < least) least = gap, nearest = &region;
    }
    fail("out of bounds", nearest, at);
}

inline bool clashes(Stamp stamp, Kind kind) {
    if (stamp.epoch == epoch) return stamp.thread != thread;
    return kind != SHARED && stamp.epoch && stamp.epoch < first_epoch;
}

inline void touch(void* address, uint64_t size, bool writes) {
    const uint64_t at = uint64_t(address);
    if (at - uint64_t(stacks + thread * STACK) < STACK) return;
    Region*& region = recent[(at >> 12) % 256];
    if (!region || at < region->start || at + size > region->start + region->size) region = find(at, size);
    if (!writes && region->kind != SHARED && size >= 4 && !memcmp(address, &POISON, 4)) {
        fail("uninitialised read", region, at);
    }
    if (region->kind == READ_ONLY) {
        if (writes) fail("write to constant memory", region, at);
        return;
    }
    for (uint64_t k = (at - region->start) / 4; 4 * k < at + size - region->start; ++k) {
        Word& word = region->words[k];
        const bool race = clashes(word.written, region->kind) || (writes && clashes(word.read, region->kind));
        if (race) fail("race", region, at);
        if (writes) {
            word.written = {epoch, thread};
        } else if (region->kind == SHARED && word.written.epoch < first_epoch) {
            fail("uninitialised read", region, at);
        } else if (!clashes(word.read, region->kind)) {
            word.read = {epoch, thread};
        } else if (word.read.epoch == epoch) {
            word.read.thread = SEVERAL;
        }
    }
}

bool together(int first, int last) {
    for (int other = first + 1; other < last; ++other) {
        if (fibres[other].stop == fibres[first].stop && fibres[other].line == fibres[first].line) continue;
        snprintf(fault, sizeof fault, "divergence: threads %d and %d of block %d stop at lines %d and %d (0: end)",
                 first, other, block, fibres[first].line, fibres[other].line);
        return false;
    }
    return true;
}

// Warps take turns from barrier to barrier, and a warp's lanes from shuffle to shuffle.
bool run_block(int threads) {
    for (Fibre* fibre = fibres; fibre < fibres + threads; ++fibre) {
        memcpy(fibre->resume, fibre->start, sizeof fibre->start);
        fibre->turn = 0;
    }
    first_epoch = epoch + 1;
    do {
        ++epoch;
        for (int first = 0; first < threads; first += WARP) {
            do {
                for (thread = first; thread < first + WARP; ++thread) {
                    pass(scheduler, fibres[thread].resume);
                    if (*fault) return false;
                }
                if (!together(first, first + WARP)) return false;
            } while (fibres[first].stop == SHUFFLE);
        }
        if (!together(0, threads)) return false;
    } while (fibres[0].stop != DONE);
    return true;
}

}  // namespace

extern "C" {

// Returns what went wrong, or an empty text.
const char* emu_launch(void (*call)(void**), void** values, int blocks, int threads, Span* spans, int count) {
    for (; made < threads; ++made) thread = made, make_fibre();
    kernel = call, arguments = values, epoch = 0, *fault = 0;
    memset(recent, 0, sizeof recent);
    regions.clear();
    for (Span* span = spans; span < spans + count; ++span) {
        regions.push_back({*span, std::vector<Word>(span->kind == READ_ONLY ? 0 : (span->size + 3) / 4)});
    }
#ifdef __SSE__
    const unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | 0x8040);  // CuPy has numbers below the normal range flushed to zero
#endif
    for (block = 0; block < blocks && run_block(threads); ++block) {}
#ifdef __SSE__
    _mm_setcsr(mode);
#endif
    return fault;
}

unsigned emu_thread() { return thread; }
unsigned emu_block() { return block; }
void emu_barrier(int line) { wait_at(BARRIER, line); }

uint64_t emu_shuffle(unsigned mask, uint64_t bits, int lane, int line) {
    if (mask != 0xffffffff || lane < 0 || lane >= WARP) fail("a shuffle that is not within a whole warp", nullptr, 0);
    const int turn = fibres[thread].turn ^= 1;  // a lane may offer its next value before its partner has read this one
    fibres[thread].offered[turn] = bits;
    wait_at(SHUFFLE, line);
    return fibres[thread / WARP * WARP + lane].offered[turn];
}

unsigned emu_ballot(unsigned mask, bool vote, int line) {
    static unsigned votes;  // the first lane goes on first, and counts for all
    emu_shuffle(mask, vote, 0, line);
    if (thread % WARP) return votes;
    votes = 0;
    for (int lane = 0; lane < WARP; ++lane) votes |= fibres[thread + lane].offered[fibres[thread].turn] << lane;
    return votes;
}

#define HOOKS(size)                                              \
    void __tsan_read##size(void* at) { touch(at, size, false); } \
    void __tsan_write##size(void* at) { touch(at, size, true); }
HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16)
void __tsan_read_range(void* at, size_t size) { touch(at, size, false); }
void __tsan_write_range(void* at, size_t size) { touch(at, size, true); }
void __tsan_init() {}
}
