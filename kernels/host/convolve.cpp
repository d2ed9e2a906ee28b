// What the cpu backend's methods ask of the convolution kernel: products of planes, and of long integers.
#include "../digits.cuh"
#include "../row_validators.cuh"
#include "transform.hpp"

constexpr i64 MOST_INPUTS = 64;  // as in gpuconv/ops/digits.py

// How many planes a table's V and W have.
struct PlaneCounts {
    i64 v, w;
    FIELDS(v, w)
};

// Convolves the planes of two operands in place, part by part, so that the first planes hold the digits of the
// product's V and W, times `length`. The rows of `points` are [plane][part], those of `a` first. A square has none for
// `b`, whose counts are zero.
HOST_FUNCTION(convolve_planes, Out<Complex> points, i64 length, i64 parts, PlaneCounts a, PlaneCounts b,
              PlaneCounts product, i64 threads) {
    using namespace transform;
    const i64 inputs = a.v + a.w + b.v + b.w;
    const i64 outputs = product.v + product.w;
    REQUIRE(a.v > 0 && product.v > 0 && (a.w | b.v | b.w | product.w) >= 0 && inputs <= MOST_INPUTS && parts > 0 &&
            threads > 0);
    REQUIRE(is_length(length) && points.words >= length && points.words % 4 == 0 &&
            points.count >= greater(inputs, outputs) * parts);
    const Operand x = {0, a.v, a.w};
    const Operand y = b.v ? Operand{a.v + a.w, b.v, b.w} : x;
    const auto convolve = [&](i64 part, i64 threads) {
        const Planes planes = {(Four*)points.row(part), parts * points.words / 4, inputs, outputs};
        run(planes, length, threads, DigitProduct<MOST_INPUTS>{planes, x, y, product.v});
    };
    // Threads share a part only if it is long, and they cannot be dealt equal numbers of parts.
    const bool is_long = length * outputs >= 1 << 13;
    if (is_long && parts % threads && parts < 6 * threads) {
        for (i64 part = 0; part < parts; ++part) {
            convolve(part, threads);
        }
    } else {
        parallel_for(parts, threads, [&](i64 part, int) { convolve(part, 1); });
    }
    return 0;
}

// Returns the fewest words that hold this signed integer.
static i64 needed_limbs(const u64* x, i64 limbs) {
    while (limbs > 1 && x[limbs - 1] == sign_mask(x, limbs - 1)) {
        --limbs;
    }
    return limbs;
}

// Adds a * b to `sum`, by a transform where that is quicker than schoolbook multiplication. The digits are so small
// that the kernel's proven error is below a half, and rounding gives the exact sums.
void add_long_product(u64* sum, i64 limbs, const u64* a, i64 a_limbs, const u64* b, i64 b_limbs) {
    using namespace transform;
    constexpr i64 WORD_PRODUCTS_PER_LIMB = 48;  // what a transform costs
    a_limbs = needed_limbs(a, a_limbs);
    b_limbs = needed_limbs(b, b_limbs);
    if (a_limbs * b_limbs <= WORD_PRODUCTS_PER_LIMB * (a_limbs + b_limbs)) {
        return multiply_add(sum, limbs, a, a_limbs, b, b_limbs);
    }
    i64 bits = 20, m, n;
    do {
        --bits;
        m = (64 * a_limbs + bits - 1) / bits;
        n = (64 * b_limbs + bits - 1) / bits;
    } while (ldexp(sqrt((double)m * n), 2 * bits - 2) * transform_error(m + n) > 0.49);
    const i64 length = length_for((m + n) / 2);
    const i64 pitch = padded(length / 4);
    const std::unique_ptr<Four[]> room(new Four[2 * pitch]);
    Four* const x = room.get();
    Four* const y = x + pitch;
    const PlanesOf<Complex> form = {{}, {}, length};
    const auto load = [&](Four* plane, const u64* integer, i64 limbs, i64 count) {
        const auto digit = [&](i64 j) { return j < count ? signed_digit(integer, limbs, j * bits, bits) : 0; };
        for (i64 j = 0; j < length; ++j) {
            form.write((Complex*)plane, j, {digit(j), digit(j + length)});
        }
    };
    load(x, a, a_limbs, m);
    load(y, b, b_limbs, n);
    run({x, pitch, 2, 1}, length, 1, [=](i64 begin, i64 end) {
        for (i64 j = begin; j < end; ++j) {
            x[j] = x[j] * y[j];
        }
    });
    DigitAdder adder = {sum, limbs, bits};
    double doubt = 0;
    for (i64 j = 0; j < m + n - 1; ++j) {
        adder.add(nearest(form.read((Complex*)x, form.reader(j, 1.0 / length)), doubt));
    }
    adder.finish();
}
