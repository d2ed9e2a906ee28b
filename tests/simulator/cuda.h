// What NVRTC gives a kernel without any #include, for g++. fibers.cpp or threads.cpp supplies the rest.
#pragma once

#include <math.h>
#include <stdlib.h>
#include <string.h>

namespace simulator {

struct Index {
    unsigned x, y, z;
};
struct Position {
    Index thread, block, block_size, grid_size;
};
using Word = unsigned long long;

// What a launch needs to know of a kernel. Its arguments travel as one array of words.
struct Entry {
    void (*run)(const Word* arguments);
    const char* (*signature)();
    unsigned most_threads;
    void (*poison_shared_memory)();
};

constexpr unsigned WARP = 32, MOST_THREADS = 1024;

const Position* position() __attribute__((const));
void synchronise_block();
// Ends the launch. Only on fibers.
[[noreturn]] void fail(const char* fault);
// Waits for the whole warp, and returns the words that its lanes gave. They last until the next call.
const Word* exchange(unsigned mask, Word word);

template <class T>
static T shuffle(unsigned mask, T value, unsigned source) {
    static_assert(sizeof(T) == 4 || sizeof(T) == 8, "CUDA shuffles only such types");
    Word word = 0;
    __builtin_memcpy(&word, &value, sizeof value);
    word = exchange(mask, word)[source];
    __builtin_memcpy(&value, &word, sizeof value);
    return value;
}

// Names a module's kernels by their order in it.
template <unsigned number>
struct Nth {};

// CuPy compiles with -ftz=true, which flushes subnormal floats but not doubles. The host's flags cannot
// tell them apart, so a kernel's `float` is this class.
struct Single {
    float stored;
    Single() = default;
    Single(float x) : stored(flushed(x)) {}
    operator float() const { return flushed(stored); }
    static float flushed(float x) { return fabsf(x) < 0x1p-126f ? copysignf(0, x) : x; }
};

static inline unsigned warp_lane() { return position()->thread.x % WARP; }

template <class T>
static T unpack(const Word*& words) {
    T value;
    __builtin_memcpy(&value, words, sizeof value);
    words += sizeof value / sizeof(Word);
    return value;
}

template <class... Parameters>
static void call(void (*kernel)(Parameters...), const Word* arguments) {
    // Braces evaluate from left to right.
    struct Call {
        Call(void (*kernel)(Parameters...), Parameters... values) { kernel(values...); }
    };
    Call{kernel, unpack<Parameters>(arguments)...};
}

// Appends the type of each word of a value, in the compiler's own spelling, and counts the words.
template <class T>
static size_t spell_words(T value, char* text) {
    if constexpr (__is_class(T)) {
        size_t words = 0;
        value.for_fields([&](auto... fields) { ((words += spell_words(fields, text)), ...); });
        if (words * sizeof(Word) != sizeof value) strcat(text, "[with T = unlisted field]");
        return words;
    } else {
        static_assert(sizeof value == sizeof(Word));
        strcat(text, strchr(__PRETTY_FUNCTION__, '['));
        return 1;
    }
}

// A line for each parameter.
template <class... Parameters>
static const char* spell(void (*)(Parameters...)) {
    char* text = (char*)calloc(1 << 14, 1);
    ((spell_words(Parameters{}, text), strcat(text, "\n")), ...);
    return text;
}

#if defined(__linux__) && !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__)
// A module has no zero-initialised variables but its __shared__ ones.
extern "C" __attribute__((visibility("hidden"))) char __bss_start[], _end[];
static void poison_shared_memory() { __builtin_memset(__bss_start, 0xff, _end - __bss_start); }
#else
static void poison_shared_memory() {}
#endif

}  // namespace simulator

#if !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__)
// Called by -fsanitize=alignment, in place of its runtime, which would end the process.
extern "C" __attribute__((visibility("hidden"), weak)) void __ubsan_handle_type_mismatch_v1_abort(void*, void*) {
    simulator::fail("a misaligned address");
}
#endif

#ifdef __SANITIZE_THREAD__
#define __trap __builtin_trap
#else
#define __trap() simulator::fail("a trap")
#endif

#define SIMULATOR_ENTRY(name, number)                                                \
    extern "C" const simulator::Entry entry_of_##name = {                            \
        [](const simulator::Word* arguments) { simulator::call(name, arguments); }, \
        [] { return simulator::spell(name); }, launch_bound(simulator::Nth<number>{}), \
        simulator::poison_shared_memory};

#define __global__ __attribute__((visibility("hidden")))
#define __device__
#define __forceinline__ inline
// It stands between a kernel's `void` and its name. So it ends that declaration, and begins another.
#define __launch_bounds__(threads, ...)                                                   \
    never_defined();                                                                      \
    static constexpr unsigned launch_bound(simulator::Nth<__COUNTER__>) { return threads; } \
    extern "C" __global__ void
#define float simulator::Single
// A copy of a module runs one block at a time.
#define __shared__ static

#define threadIdx (simulator::position()->thread)
#define blockIdx (simulator::position()->block)
#define blockDim (simulator::position()->block_size)
#define gridDim (simulator::position()->grid_size)

static inline void __syncthreads() { simulator::synchronise_block(); }

template <class T>
static T __shfl_sync(unsigned mask, T value, int lane) {
    return simulator::shuffle(mask, value, lane % simulator::WARP);
}
template <class T>
static T __shfl_xor_sync(unsigned mask, T value, int bits) {
    return simulator::shuffle(mask, value, (simulator::warp_lane() ^ bits) % simulator::WARP);
}
template <class T>
static T __shfl_up_sync(unsigned mask, T value, unsigned distance) {
    const unsigned lane = simulator::warp_lane();
    return simulator::shuffle(mask, value, lane >= distance ? lane - distance : lane);
}
template <class T>
static T __shfl_down_sync(unsigned mask, T value, unsigned distance) {
    const unsigned lane = simulator::warp_lane();
    return simulator::shuffle(mask, value, distance < simulator::WARP - lane ? lane + distance : lane);
}
static inline unsigned __ballot_sync(unsigned mask, int predicate) {
    const simulator::Word* votes = simulator::exchange(mask, predicate != 0);
    unsigned ballot = 0;
    for (unsigned lane = 0; lane < simulator::WARP; ++lane) ballot |= (unsigned)votes[lane] << lane;
    return ballot;
}
static inline void __syncwarp(unsigned mask = ~0u) { simulator::exchange(mask, 0); }

// Only for types that CUDA has them for. Like CUDA's, they order no other access.
static inline simulator::Word atomicAdd(simulator::Word* target, simulator::Word x) {
    return __atomic_fetch_add(target, x, __ATOMIC_RELAXED);
}
static inline unsigned atomicAdd(unsigned* target, unsigned x) {
    return __atomic_fetch_add(target, x, __ATOMIC_RELAXED);
}
static inline unsigned atomicOr(unsigned* target, unsigned x) {
    return __atomic_fetch_or(target, x, __ATOMIC_RELAXED);
}
static inline simulator::Word atomicOr(simulator::Word* target, simulator::Word x) {
    return __atomic_fetch_or(target, x, __ATOMIC_RELAXED);
}
static inline simulator::Word atomicExch(simulator::Word* target, simulator::Word x) {
    return __atomic_exchange_n(target, x, __ATOMIC_RELAXED);
}
static inline simulator::Word atomicCAS(simulator::Word* target, simulator::Word expected, simulator::Word x) {
    __atomic_compare_exchange_n(target, &expected, x, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED);
    return expected;
}
#define SIMULATOR_EXTREME(name, T, beats)                                                                 \
    static inline T name(T* target, T x) {                                                                \
        T old = __atomic_load_n(target, __ATOMIC_RELAXED);                                                \
        while (!__atomic_compare_exchange_n(target, &old, x beats old ? x : old, true, __ATOMIC_RELAXED, \
                                            __ATOMIC_RELAXED)) {}                                         \
        return old;                                                                                       \
    }
SIMULATOR_EXTREME(atomicMax, simulator::Word, >)
SIMULATOR_EXTREME(atomicMax, long long, >)
SIMULATOR_EXTREME(atomicMin, simulator::Word, <)
SIMULATOR_EXTREME(atomicMin, long long, <)

static inline simulator::Word __umul64hi(simulator::Word a, simulator::Word b) {
    return (unsigned __int128)a * b >> 64;
}
static inline int __clzll(long long x) { return x ? __builtin_clzll(x) : 64; }
static inline int __ffsll(long long x) { return __builtin_ffsll(x); }
static inline int __popc(unsigned x) { return __builtin_popcount(x); }
static inline int __popcll(simulator::Word x) { return __builtin_popcountll(x); }
static inline long long __double_as_longlong(double x) { return __builtin_bit_cast(long long, x); }
static inline double __longlong_as_double(long long x) { return __builtin_bit_cast(double, x); }
