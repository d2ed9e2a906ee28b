// The base of every kernel file: array types, the launch loop, and cooperation within a thread block. Nearly all that
// differs between the GPU and the host is here.
//
// A KERNEL handles `items` independent items, a thread to each. A TILE_KERNEL hands each of its items, a tile, to a
// thread block of BLOCK_THREADS threads. On the host a thread block is one thread. Every thread of a thread block must
// reach each block_* call.
//
// A kernel's parameters are 8-byte numbers, `Array`s, and structs of those that list their FIELDS. Its specification in
// gpuconv/backends/spec/ has the same ones, and says how many items it has.
//
// A kernel trusts no size that it is given. It begins with a REQUIRE for the sizes of its arrays, and takes a position
// that it has read from an array through `at` or `rows`, which check it.
#pragma once

typedef long long i64;
typedef unsigned long long u64;
typedef unsigned char u8;

// The number of elements in a tile, which is what a thread block usually takes at a time.
constexpr i64 TILE = 2048;

// A REQUIRE that fails ends the launch: with a TypeError on the host, and with a trap on a GPU.
#ifdef GPUCONV_HOST
#include "host/call.hpp"
#define METHOD inline __attribute__((always_inline))
#define REQUIRE(...) (__builtin_expect(!(__VA_ARGS__), false) ? unmet_requirement(#__VA_ARGS__) : void())
#else
#define METHOD __device__ __forceinline__
#define REQUIRE(...) (!(__VA_ARGS__) ? __trap() : void())
#endif
#define DEVICE static METHOD

// Lists a struct's fields, in the order of its named tuple in Python, so that the host's binding can fill them.
#define FIELDS(...)                       \
    template <class Visit>                \
    METHOD void for_fields(Visit visit) { \
        visit(__VA_ARGS__);               \
    }

// A contiguous array of `count` rows of `words` elements. A 1-D array has rows of one.
template <class T>
struct Array {
    T* data;
    i64 count, words;
    FIELDS(data, count, words)
    METHOD T& operator[](i64 position) const { return data[position]; }
    METHOD T* row(i64 number) const { return data + number * words; }
    METHOD i64 size() const { return count * words; }

    // Returns whether the array has at least `rows` rows, of exactly this width.
    METHOD bool covers(i64 rows, i64 width = 1) const { return count >= rows && words == width; }

    // Returns a row after checking that it exists. Use it for a row number that comes from data.
    METHOD T* at(u64 number) const {
        REQUIRE(number < (u64)count);
        return row(number);
    }

    // Returns the first of `length` consecutive rows, after checking that they all exist.
    METHOD T* rows(u64 first, u64 length) const {
        REQUIRE(first <= (u64)count && length <= count - first);
        return row(first);
    }
};
template <class T>
using In = Array<const T>;
template <class T>
using Out = Array<T>;

// The terms of a sparse vector, as a kernel's input: an index and a row of values for each.
template <class Value>
struct TermsOf {
    In<i64> indices;
    In<Value> values;
    FIELDS(indices, values)

    // Returns whether there are at least `terms` indices, and a value for each index.
    METHOD bool covers(i64 terms = 0) const {
        return indices.covers(terms) && values.count >= indices.count && values.words > 0;
    }
};
using Terms = TermsOf<u64>;

// The terms of a sparse vector, as a kernel's output.
struct OutTerms {
    Out<i64> indices;
    Out<u64> values;
    FIELDS(indices, values)

    // Returns whether there is room for `terms` terms whose values have exactly `words` words.
    METHOD bool covers(i64 terms, i64 words) const { return indices.covers(terms) && values.covers(terms, words); }
};

struct alignas(16) Complex {
    double real, imag;
};

#ifdef GPUCONV_HOST

#include "host/binding.hpp"

// On the host a kernel is a function over the items in [first_item, items), which is exported to Python.
#define KERNEL(name, ...)                                                                                 \
    static void name##_on_range(i64 first_item, i64 items, __VA_ARGS__);                                  \
    static constexpr char name##_label[] = #name;                                                         \
    static const binding::Export name##_export(#name, binding::as_kernel<name##_label, name##_on_range>); \
    __attribute__((noinline)) static void name##_on_range(i64 first_item, i64 items, __VA_ARGS__)
#define FOR_EACH(item) for (i64 item = first_item; item < items; ++item)
#define FOR_EACH_TILE(tile) FOR_EACH(tile)
// Lets the compiler reorder the reductions of the next loop, as the threads of a GPU do.
#define VECTORISE(clauses) _Pragma(QUOTED(omp simd clauses))
#define QUOTED(...) #__VA_ARGS__
#define INLINED __attribute__((always_inline))
#define BLOCK_SHARED

constexpr i64 BLOCK_THREADS = 1;
DEVICE i64 thread_rank() { return 0; }

// Returns whether the call has been cancelled, as by Ctrl-C. An item that can run for seconds asks now and then.
DEVICE bool is_abandoned() { return Call::current->is_over(); }

// The block_* functions are trivial for a block of one thread. Their GPU versions, below, say what they do.
template <class T, class Combine>
DEVICE T block_reduce(T value, Combine) {
    return value;
}
DEVICE void block_sync() {}
DEVICE int block_append(bool is_wanted, int& count) {
    count += is_wanted;
    return count - is_wanted;
}

// Adds `x` to a word atomically, and returns the word's old value.
DEVICE u64 atomic_add(u64* target, u64 x) { return __atomic_fetch_add(target, x, __ATOMIC_RELAXED); }

// Adds `x` to a word that only items of one grain add to, and returns its old value. A grain is a run of items that the
// host gives to one thread, so no atomic is needed here.
DEVICE u64 add_within_grain(u64* target, u64 x) {
    *target += x;
    return *target - x;
}

// Sets a flag to 1. Other threads may set it at the same time.
DEVICE void raise_flag(u8* flag) { __atomic_store_n(flag, 1, __ATOMIC_RELAXED); }
DEVICE void prefetch(const void* address) { __builtin_prefetch(address, 1); }

// Returns the low word of a * b, and stores the high word in `high`.
DEVICE u64 multiply_wide(u64 a, u64 b, u64& high) {
    const unsigned __int128 product = (unsigned __int128)a * b;
    high = (u64)(product >> 64);
    return (u64)product;
}
DEVICE int leading_zeros(u64 nonzero) { return __builtin_clzll(nonzero); }
DEVICE int trailing_zeros(u64 nonzero) { return __builtin_ctzll(nonzero); }

// Returns the bit pattern of a double.
DEVICE u64 to_bits(double x) {
    u64 bits;
    __builtin_memcpy(&bits, &x, 8);
    return bits;
}

#else

// Two blocks to a multiprocessor allow 128 registers. Told no number, ptxas spills to fit more blocks.
// As on the host, a launch has the items in [first_item, items), so that long work can be cut into several.
#define KERNEL(name, ...) \
    extern "C" __global__ void __launch_bounds__(BLOCK_THREADS, 2) name(i64 first_item, i64 items, __VA_ARGS__)
#define FOR_EACH(item)                                                                          \
    for (i64 item = first_item + (i64)blockIdx.x * BLOCK_THREADS + thread_rank(); item < items; \
         item += (i64)gridDim.x * BLOCK_THREADS)
#define FOR_EACH_TILE(tile) for (i64 tile = first_item + blockIdx.x; tile < items; tile += gridDim.x)
#define VECTORISE(clauses)
#define INLINED
#define BLOCK_SHARED __shared__

constexpr i64 BLOCK_THREADS = 256;
DEVICE i64 thread_rank() { return threadIdx.x; }

// Returns false, as a launch on a GPU cannot be cancelled.
DEVICE bool is_abandoned() { return false; }

// Returns to every thread the combination of all threads' values, in an order that is the same on each run.
template <class T, class Combine>
DEVICE T block_reduce(T value, Combine combine) {
    __shared__ T warps[BLOCK_THREADS / 32];
    for (int distance = 16; distance > 0; distance /= 2) {
        value = combine(value, __shfl_xor_sync(0xffffffffu, value, distance));
    }
    if (thread_rank() % 32 == 0) warps[thread_rank() / 32] = value;
    __syncthreads();
    value = warps[0];
    for (int warp = 1; warp < BLOCK_THREADS / 32; ++warp) {
        value = combine(value, warps[warp]);
    }
    __syncthreads();  // the next call writes `warps` again
    return value;
}

// Waits for the whole thread block. What any thread wrote before this, every thread may read after it.
DEVICE void block_sync() { __syncthreads(); }

// Reserves the next places of a list for the threads with `is_wanted`, in the order of their ranks, and returns this
// thread's place. Every thread's `count`, the length of the list, grows by the number of places reserved.
DEVICE int block_append(bool is_wanted, int& count) {
    __shared__ int warps[BLOCK_THREADS / 32];
    const unsigned votes = __ballot_sync(0xffffffffu, is_wanted);
    const unsigned own = threadIdx.x / 32;
    if (threadIdx.x % 32 == 0) warps[own] = __popc(votes);
    __syncthreads();
    int place = __popc(votes & ((1u << threadIdx.x % 32) - 1));
    for (unsigned warp = 0; warp < BLOCK_THREADS / 32; ++warp) {
        if (warp == own) place += count;
        count += warps[warp];
    }
    __syncthreads();  // the next call writes `warps` again
    return place;
}

// Adds `x` to a word atomically, and returns the word's old value.
DEVICE u64 atomic_add(u64* target, u64 x) { return atomicAdd(target, x); }

// Does the same as `atomic_add`, since a GPU spreads the items of a grain over many threads.
DEVICE u64 add_within_grain(u64* target, u64 x) { return atomic_add(target, x); }

// Sets a flag to 1 atomically. CUDA has no one-byte atomic function, so the flag's aligned word is used. Flag arrays
// that several threads raise are allocated in whole words.
DEVICE void raise_flag(u8* flag) {
    const u64 byte = (u64)flag % 4;
    atomicOr((unsigned*)(flag - byte), 1u << (8 * byte));
}

// Does nothing: only the host prefetches.
DEVICE void prefetch(const void*) {}

// Returns the low word of a * b, and stores the high word in `high`.
DEVICE u64 multiply_wide(u64 a, u64 b, u64& high) {
    high = __umul64hi(a, b);
    return a * b;
}
DEVICE int leading_zeros(u64 nonzero) { return __clzll((i64)nonzero); }
DEVICE int trailing_zeros(u64 nonzero) { return __ffsll((i64)nonzero) - 1; }

// Returns the bit pattern of a double.
DEVICE u64 to_bits(double x) { return (u64)__double_as_longlong(x); }

#endif

#define TILE_KERNEL KERNEL

// Shares the loop over [begin, end) among a block's threads. Neighbouring threads take neighbouring elements, so that
// their reads coalesce.
#define FOR_THREADS(i, begin, end) for (i64 i = (begin) + thread_rank(); i < (end); i += BLOCK_THREADS)

// Like FOR_THREADS, for a body with a block_* call: threads beyond the end come along, and must test `i`.
#define FOR_ALL_THREADS(i, end) for (int i = thread_rank(); i - thread_rank() < (end); i += BLOCK_THREADS)

template <class T>
DEVICE T lesser(T a, T b) {
    return b < a ? b : a;
}
template <class T>
DEVICE T greater(T a, T b) {
    return b > a ? b : a;
}

// Returns to every thread of the block the sum of their values.
template <class T>
DEVICE T block_sum(T value) {
    return block_reduce(value, [](T a, T b) { return a + b; });
}

// Returns to every thread of the block the greatest of their values.
template <class T>
DEVICE T block_max(T value) {
    return block_reduce(value, [](T a, T b) { return greater(a, b); });
}

// The half-open range [begin, end).
struct Range {
    i64 begin, end;
    FIELDS(begin, end)
};

// Returns the number of tiles that `count` elements fill, the last perhaps in part.
DEVICE i64 tiles_in(i64 count) { return (count + TILE - 1) / TILE; }

// Returns the positions that belong to a tile, in an array of `count` elements.
DEVICE Range tile_range(i64 tile, i64 count) { return {tile * TILE, lesser((tile + 1) * TILE, count)}; }

DEVICE Complex operator+(Complex a, Complex b) { return {a.real + b.real, a.imag + b.imag}; }
DEVICE Complex operator-(Complex a, Complex b) { return {a.real - b.real, a.imag - b.imag}; }
DEVICE Complex operator*(Complex a, Complex b) {
    return {a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real};
}

// Returns the high word of a * b.
DEVICE u64 multiply_high(u64 a, u64 b) {
    u64 high;
    multiply_wide(a, b, high);
    return high;
}

// Returns a hash of `x`. It is a bijection of words whose output looks random.
DEVICE u64 mix(u64 x) {
    x = (x ^ (x >> 32)) * 0x9e3779b97f4a7c15ull;
    x = (x ^ (x >> 29)) * 0xbf58476d1ce4e5b9ull;
    return x ^ (x >> 32);
}

// Returns the inverse of an odd word modulo 2^64. The start is right to 5 bits and each step doubles that.
DEVICE u64 invert_odd(u64 odd) {
    u64 inverse = (3 * odd) ^ 2;
    u64 error = 1 - odd * inverse;
    for (int step = 0; step < 4; ++step) {
        inverse *= 1 + error;
        error *= error;
    }
    return inverse;
}

// Returns the first position in [begin, end) of a sorted array that holds at least `key`, or `end` if none does.
DEVICE i64 lower_bound(const i64* sorted, i64 begin, i64 end, i64 key) {
    for (i64 count = end - begin; count > 0;) {
        const i64 half = count / 2;
        begin = sorted[begin + half] < key ? begin + count - half : begin;
        count = half;
    }
    return begin;
}

// Returns `lower_bound` over [0, end), in time logarithmic in the answer's distance from `end`.
DEVICE i64 lower_bound_before(const i64* sorted, i64 end, i64 key) {
    i64 step = 1;
    for (; step <= end && sorted[end - step] >= key; step *= 2) {
        end -= step;
    }
    return lower_bound(sorted, greater(end - step + 1, 0ll), end, key);
}
