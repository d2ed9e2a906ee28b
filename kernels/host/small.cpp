// A whole small product of one-word integers or of floats, and its check. It follows `direct` and
// gpuconv/numbers/check.py, and declines whatever needs more than their plainest case.
#include <new>

#include "../field.cuh"
#include "merge.hpp"

namespace small {

struct Random {
    u64 state;
    u64 next() { return mix(state += 0x9e3779b97f4a7c15ull); }
    u64 below(u64 bound) {  // for a bound of 62 bits
        for (;;)
            if (const u64 x = next() >> 2; x < bound) return x;
    }
};

// Miller-Rabin for n = 3 mod 4 of 62 bits, with bases that decide every such n.
inline bool is_prime(u64 n) {
    if (!(n % 3 && n % 5 && n % 7 && n % 11 && n % 13 && n % 17 && n % 19 && n % 23 && n % 29)) return false;
    const Field f = field_of(n);
    const u64 one = (0 - n) % n, r2 = (unsigned __int128)one * one % n;
    const auto times = [&](u64 x, u64 y) { return dot(f, x, y, 0, 0); };
    for (const u64 base : {2, 325, 9375, 28178, 450775, 9780504, 1795265022}) {
        u64 power = one;
        for (u64 x = times(base, r2), exponent = n / 2; exponent; exponent /= 2, x = times(x, x))
            if (exponent & 1) power = times(power, x);
        if (power != one && power != n - one) return false;
    }
    return true;
}

// An operand's non-zero terms, with indices from 0.
struct Side {
    std::vector<i64> indices;
    std::vector<u64> values;
    i64 first = 0;
    double l1 = 0, squares = 0, total = 0, peak = 0;
    bool is_signed = false;

    Side(const i64* given, const u64* words, i64 count, bool is_float) {
        indices.reserve(count);
        values.reserve(count);
        for (i64 i = 0; i < count; ++i) {
            const double x = is_float ? Floats::load(words + i) : (double)(i64)words[i];
            if (x == 0) continue;
            if (indices.empty()) first = given ? given[i] : i;
            indices.push_back((given ? given[i] : i) - first);
            values.push_back(words[i]);
            l1 += fabs(x), squares += x * x, total += x, peak = greater(peak, fabs(x));
            is_signed |= x < 0;
        }
    }
    i64 size() const { return indices.size(); }
    bool is_tame() const { return l1 < 0x1p400 && peak > 0x1p-400; }  // not if NaN, or empty
    Operand operand() const { return {indices.data(), values.data(), size(), 1}; }
};

inline bool integers_agree(Operand a, Operand b, Operand product, i64 span, Random random) {
    for (i64 i = 0; i < product.count; ++i)
        if ((u64)product.indices[i] >= (u64)span || (i && product.indices[i] <= product.indices[i - 1])) return false;
    u64 prime;
    do prime = random.next() >> 3 | 1ull << 61 | 3;
    while (!is_prime(prime));
    const Field f = field_of(prime);
    const i64 bits = product.count > 512 ? 8 : 4, rows = (width_of(span) + bits - 1) / bits;
    Element powers[8 << 8], point = {random.below(prime), random.below(prime)};
    for (i64 row = 0; row < rows; ++row) {
        fill_power_row(f, powers + (row << bits), 0, bits, point, (0 - prime) % prime);
        point = multiply(f, point, powers[((row + 1) << bits) - 1]);
    }
    const auto at_point = [&](Operand x) {
        return x.count ? evaluate_range(f, x.indices, x.values, 1, {0, x.count}, powers, bits) : Element{0, 0};
    };
    // Both sides come out over R^3.
    const Element left = multiply(f, at_point(a), at_point(b));
    const Element right = multiply(f, multiply(f, at_point(product), {1, 0}), {1, 0});
    return left.real == right.real && left.imag == right.imag;
}

// Checks the total, and drops what may be a rounded zero. The bounds are those of docs/accuracy.md.
inline i64 finish_floats(const Side& a, const Side& b, i64* indices, u64* values, i64 count, double& bound) {
    constexpr double UNIT = 0x1p-53;
    const double scale = sqrt(a.squares) * sqrt(b.squares);
    const double error = (lesser(a.size(), b.size()) + 2) * UNIT * 1.01 * scale;
    const bool may_cancel = (a.is_signed || b.is_signed) && lesser(a.size(), b.size()) > 1;
    bound = (may_cancel ? 2 : 1) * error;
    double total = 0;
    i64 kept = 0;
    for (i64 i = 0; i < count; ++i) {
        total += Floats::load(values + i);
        indices[kept] = indices[i], values[kept] = values[i];
        kept += !may_cancel || fabs(Floats::load(values + i)) > error;
    }
    const double tolerance = 4 * (a.size() + b.size() + count) * UNIT * a.l1 * b.l1;
    return fabs(total - a.total * b.total) <= tolerance ? kept : -1;
}

}  // namespace small

// `output` has a word for each pair's index, one for each pair's value, and one for the error bound.
// Null indices stand for a dense operand. Returns the number of terms, or -1 to decline.
EXPORT i64 small_product(i64* output, const i64* a_indices, const u64* a_values, i64 a_count, const i64* b_indices,
                         const u64* b_values, i64 b_count, i64 is_float, u64 seed) {
    try {
        const small::Side a(a_indices, a_values, a_count, is_float), b(b_indices, b_values, b_count, is_float);
        if (!a.is_tame() || !b.is_tame()) return -1;
        if (!is_float && lesser(a.l1 * b.peak, a.peak * b.l1) > 0x1.fp62) return -1;
        const i64 origin = a.first + b.first, last = (a.first + a.indices.back()) + (b.first + b.indices.back());
        if (origin <= -(1ll << 62) || origin >= 1ll << 62 || last >= 1ll << 62) return -1;
        const i64 bounds[] = {0, last - origin + 1};
        u64* values = (u64*)output + a_count * b_count;
        i64 count = merge_pieces(output, values, !is_float, a.operand(), b.operand(), bounds, 1);
        double bound = 0;
        if (is_float) count = small::finish_floats(a, b, output, values, count, bound);
        else if (!small::integers_agree(a.operand(), b.operand(), {output, values, count, 1}, bounds[1], {seed}))
            return -1;
        for (i64 i = 0; i < count; ++i) output[i] += origin;
        values[a_count * b_count] = to_bits(bound);
        return count;
    } catch (const std::bad_alloc&) {
        return -1;
    }
}
