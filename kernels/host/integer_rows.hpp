// Dense rows of one-word integers by the convolution kernel, with a plane for each digit. The digits are
// so small that the kernel's proven error is below a half, and rounding gives the exact sums.
#pragma once
#include "../row_judges.cuh"
#include "transform.hpp"

namespace transform {

constexpr i64 MOST_PLANES = 14;  // as in gpuconv/engine/small.py

// All digits but an integer's last lie within ±2^(bits - 1).
struct Digits {
    i64 bits, of_a, of_b;
};

// The fewest digits that are safe for rows of these 2-norms; none if there is no room for them.
inline Digits choose_digits(double a_l2, double a_count, double b_l2, double b_count) {
    const double most = 0.49 / transform_error(a_count + b_count);
    if (a_l2 * b_l2 <= most) return {62, 1, 1};
    const double room = log2(most), evenly = (room - log2(a_count * b_count) / 2) / 2;
    for (i64 bits = greater(evenly, room - log2(lesser(a_l2, b_l2)) - log2(lesser(a_count, b_count)) / 2) + 2; bits > 1; --bits) {
        const double radix = 1ll << bits;
        // Of all digits together, by the triangle inequality: rounding moves the last digit by at most 1.
        const auto norm = [=](double l2, double count, i64& digits) {
            for (digits = 1; l2 * l2 > count * radix * radix / 2; ++digits) l2 /= radix;
            const double last = l2 + (digits > 1) * sqrt(count);
            return sqrt((digits - 1) * count * radix * radix / 4 + last * last);
        };
        Digits digits = {bits, 0, 0};
        if (norm(a_l2, a_count, digits.of_a) * norm(b_l2, b_count, digits.of_b) <= most)
            return digits.of_a + digits.of_b <= MOST_PLANES ? digits : Digits{};
    }
    return {};
}

// A polynomial's value and derivative at 1, modulo 2^64, to which several threads add.
struct Guard {
    std::atomic<u64> total{0}, moment{0};
    void add(u64 to_total, u64 to_moment) { total += to_total, moment += to_moment; }
};

// Coefficients `begin` to `end` of the planes of a row's digits. Residues are centred on zero first.
inline void load_digits(Four* planes, i64 pitch, i64 length, const Row<u64> row, i64 bits, i64 digits, i64 modulus, Range fours, Guard& guard) {
    u64 total = 0, moment = 0;
    for (const i64 half : {0, 1})
        for (i64 j = fours.begin; j < fours.end; ++j) {
            const i64 first = 4 * j + half * length;
            i64 x[4] = {};
            for (i64 k = 0; k < 4 && first + k < row.count; ++k) {
                x[k] = row.values[first + k];
                if (modulus && (x[k] >= modulus || x[k] <= -modulus)) x[k] %= modulus;
                if (modulus) x[k] -= modulus * ((x[k] > modulus / 2) - (x[k] < -(modulus / 2)));
                total += x[k], moment += (u64)(first + k) * x[k];
            }
            for (i64 digit = 0; digit < digits; ++digit) {
                Doubles values = {};
                if (first < row.count) UNROLLED for (int k = 0; k < 4; ++k) {
                    const i64 low = digit + 1 < digits ? (i64)((u64)x[k] << (64 - bits)) >> (64 - bits) : x[k];
                    x[k] = (x[k] >> bits) + (low < 0);
                    values[k] = low;
                }
                (half ? planes[digit * pitch + j].imag : planes[digit * pitch + j].real) = values;
            }
        }
    guard.add(total, moment);
}

// Entries of the product from the planes of its digits, as `words` words each. A residue is summed from the
// digits times their place values modulo the modulus, so the whole integer is never formed.
class Joiner {
  public:
    Joiner(const Planes& planes, i64 length, i64 bits, const IntegerRules& rules) : planes(planes), length(length), rules(rules) {
        const u64 modulus = rules.modulus;
        for (i64 digit = 0; digit < planes.outputs; ++digit) {
            places[digit] = digit ? places[digit - 1] << bits : 1;
            if (modulus) residues[digit] = digit ? ((Wide)residues[digit - 1] << bits) % modulus : 1;
        }
        if (modulus) radix = ((Wide)1 << 64) % modulus, radix_ratio = ((Wide)radix << 64) / modulus, unit_ratio = ((Wide)1 << 64) / modulus;
    }

    template <i64 WORDS, bool IS_MODULAR>
    void join(u64* out, Range entries, Guard& guard) const {
        const double scale = 1.0 / length;
        const u64 modulus = rules.modulus;
        u64 total = 0, moment = 0;
        for (i64 k = entries.begin; k < entries.end; ++k) {
            const u64 j = k < length ? k : k - length;
            const double* entry = (const double*)(planes.data + j / 4) + (k < length ? 0 : 4) + j % 4;
            Wide sum = IS_MODULAR ? (Wide)modulus << 52 : 0;  // which keeps it positive
            u64 low = 0;
            for (i64 digit = 0; digit < planes.outputs; ++digit, entry += 8 * planes.pitch) {
                const i64 x = to_bits(*entry * scale + 0x1.8p52) - to_bits(0x1.8p52);
                if (IS_MODULAR) sum += (__int128)x * residues[digit];
                if (IS_MODULAR || WORDS == 1) low += x * (u64)places[digit];
                else sum += x * places[digit];
            }
            if (!IS_MODULAR && WORDS == 1) sum = (i64)low;
            if (!IS_MODULAR) low = sum;
            total += low, moment += k * low;
            if (IS_MODULAR) {
                const u64 residue = multiply_by_constant(sum >> 64, radix, radix_ratio, modulus) + multiply_by_constant(sum, 1, unit_ratio, modulus);
                sum = lesser(residue, residue - modulus);
            }
            if (rules.least > 1 && ((__int128)sum < 0 ? -sum : sum) < (Wide)rules.least) sum = 0;
            for (i64 word = 0; word < WORDS; ++word) out[k * WORDS + word] = sum >> 64 * word;
        }
        guard.add(total, moment);
    }

  private:
    using Wide = unsigned __int128;
    const Planes planes;
    const i64 length;
    const IntegerRules& rules;
    Wide places[MOST_PLANES];
    i64 residues[MOST_PLANES];
    u64 radix = 0, radix_ratio = 0, unit_ratio = 0;
};

// The whole product into `out`, whose rows have one word or two. Returns 0, DECLINES or FAULTY.
inline i64 convolve_integers(Out<u64> out, const Row<u64>& a, const Row<u64>& b, const IntegerRules& rules, void* scratch, i64 threads) {
    const auto norm = [&](const Row<u64>& row) {
        const double l2 = survey((const i64*)row.values, row.count).l2;
        return rules.modulus ? lesser(l2, 0.51 * rules.modulus * sqrt(row.count)) : l2;
    };
    const bool is_square = a.values == b.values && a.count == b.count;
    const double a_l2 = norm(a), b_l2 = is_square ? a_l2 : norm(b);
    if (!rules.modulus && !(a_l2 * b_l2 < (out.words == 1 ? 0x1.fp62 : 0x1.fp126))) return DECLINES;
    const Digits digits = choose_digits(a_l2, a.count, b_l2, b.count);
    if (!digits.bits) return DECLINES;
    const i64 span = a.count + b.count - 1, length = length_for((span + 1) / 2), b_first = is_square ? 0 : digits.of_a;
    const Planes planes = {(Four*)scratch, padded(length / 4), b_first + digits.of_b, digits.of_a + digits.of_b - 1};
    Guard x, y, z;
    in_slices(length / 4, threads, [&](Range fours) {
        load_digits(planes[0], planes.pitch, length, a, digits.bits, digits.of_a, rules.modulus, fours, x);
        if (!is_square) load_digits(planes[b_first], planes.pitch, length, b, digits.bits, digits.of_b, rules.modulus, fours, y);
    });
    run(planes, length, threads, DigitProduct<MOST_PLANES>{planes, {0, digits.of_a, 0}, {b_first, digits.of_b, 0}, planes.outputs});
    const Joiner joiner(planes, length, digits.bits, rules);
    in_slices(span, threads, [&](Range entries) {
        if (rules.modulus) joiner.join<1, true>(out.data, entries, z);
        else if (out.words == 1) joiner.join<1, false>(out.data, entries, z);
        else joiner.join<2, false>(out.data, entries, z);
    });
    const Guard& other = is_square ? x : y;
    return z.total == x.total * other.total && z.moment == x.moment * other.total + x.total * other.moment ? 0 : FAULTY;
}

}  // namespace transform
