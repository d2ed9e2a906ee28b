// SIMD packs, and the pragmas that control unrolling. A pack is the numbers that one instruction works on: four doubles
// on the host, and else one number.
#pragma once
#include "launch.cuh"

// ROLLED is for a loop of a large kernel, which NVRTC would unroll until it had no registers left.
#ifdef __CUDACC__
#define UNROLLED _Pragma("unroll")
#define ROLLED _Pragma("unroll 1")
#define HOST_UNROLLED ROLLED
#else
#define UNROLLED _Pragma("GCC unroll 16")
#define ROLLED
#define HOST_UNROLLED _Pragma("GCC unroll 8")
#endif

// The pack of a type of number, with its load, its store and its broadcast (`repeat`). By default it holds one number.
template <class Number>
struct PackOf {
    using Type = Number;
    static constexpr i64 SIZE = 1;
    DEVICE Type load(const Number* at) { return *at; }
    DEVICE void store(Number* at, Type pack) { *at = pack; }
    DEVICE Type repeat(Number x) { return x; }
};

// Returns a * b + c, in one rounding or two.
template <class T>
DEVICE T multiply_add(T a, T b, T c) {
    return a * b + c;
}

#ifdef GPUCONV_HOST

// Where the instructions are narrower, as in SSE2 and NEON, the compiler uses two.
typedef double Doubles __attribute__((vector_size(32), aligned(8)));

#ifdef __FMA__
DEVICE Doubles multiply_add(Doubles a, Doubles b, Doubles c) { return __builtin_ia32_vfmaddpd256(a, b, c); }
#endif

template <>
struct PackOf<double> {
    using Type = Doubles;
    static constexpr i64 SIZE = 4;
    DEVICE Type load(const double* at) { return *(const Doubles*)at; }
    DEVICE void store(double* at, Type pack) { *(Doubles*)at = pack; }
    DEVICE Type repeat(double x) { return Doubles{x, x, x, x}; }
};

#endif
