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

typedef i64 Signed __attribute__((vector_size(32), aligned(8)));
typedef u64 Words __attribute__((vector_size(32), aligned(8)));

// Between floats and integers below 2^51, rounding to nearest.
constexpr double ROUNDER = 0x1.8p52;
DEVICE Doubles as_floats(Words x) { return (Doubles)(x + to_bits(ROUNDER)) - ROUNDER; }
DEVICE Words as_integers(Doubles x) { return (Words)(x + ROUNDER) - to_bits(ROUNDER); }
DEVICE Words signed_shift(Words x, i64 bits) { return (Words)((Signed)x >> bits); }

// The sums of a stretch of entries, and of those sums so far.
struct Running {
    Words total = {}, of_totals = {};
    METHOD void add(Words x) { total += x, of_totals += total; }
};

// A polynomial's value and derivative at 1, modulo 2^64, to which several threads add.
struct Guard {
    std::atomic<u64> total{0}, moment{0};

    void add(const Running& stretch, u64 end) {
        const Words x = stretch.total, y = (end + Words{0, 1, 2, 3}) * x - 4 * stretch.of_totals;
        total += x[0] + x[1] + x[2] + x[3], moment += y[0] + y[1] + y[2] + y[3];
    }
};

// Entries `first` to `first + 3` of a row, with zeros beyond it. Residues are centred on zero.
DEVICE Words load_integers(const Row<u64>& row, i64 first, i64 modulus) {
    Signed x = {};
    if (first + 4 <= row.count) x = *(const Signed*)(row.values + first);
    else for (i64 k = 0; first + k < row.count; ++k) x[k] = row.values[first + k];
    if (!modulus) return (Words)x;
    const Signed is_outside = (x >= modulus) | (x <= -modulus);
    if (is_outside[0] | is_outside[1] | is_outside[2] | is_outside[3]) x %= modulus;
    return (Words)(x - (modulus & (x > modulus / 2)) + (modulus & (x < -(modulus / 2))));
}

// Some `Four`s of the planes of a row's digits. Adding half the radix to each lower digit centres them all.
inline void load_digits(Four* planes, i64 pitch, i64 length, const Row<u64> row, i64 bits, i64 digits, i64 modulus, Range fours, Guard& guard) {
    const i64 top = bits * (digits - 1);
    const u64 half = 1ull << (bits - 1), mask = 2 * half - 1, lower = (1ull << top) - 1;
    Running sums[2];
    for (i64 j = fours.begin; j < fours.end; ++j) {
        Words x[2], rest[2];
        UNROLLED for (int part = 0; part < 2; ++part) {
            sums[part].add(x[part] = load_integers(row, 4 * j + part * length, modulus));
            rest[part] = (x[part] & lower) + lower / mask * half;
        }
        Four* at = planes + j;
        for (i64 digit = 1; digit < digits; ++digit, at += pitch, rest[0] >>= bits, rest[1] >>= bits)
            *at = {as_floats((rest[0] & mask) - half), as_floats((rest[1] & mask) - half)};
        *at = {as_floats(signed_shift(x[0], top) + rest[0]), as_floats(signed_shift(x[1], top) + rest[1])};
    }
    for (int part = 0; part < 2; ++part) guard.add(sums[part], 4 * fours.end + part * length);
}

// Entries of the product from the planes of its digits. Under a modulus the whole integer is never formed.
class Joiner {
  public:
    Joiner(const Planes& planes, i64 length, i64 bits, const IntegerRules& rules)
        : planes(planes), length(length), bits(bits), modulus(rules.modulus), least(rules.least) {
        if (!modulus) return;
        for (i64 digit = 0; digit < planes.outputs; ++digit) places[digit] = digit ? ((Wide)places[digit - 1] << bits) % modulus : 1;
        radix = ((Wide)1 << 64) % modulus, radix_ratio = ((Wide)radix << 64) / modulus, unit_ratio = ((Wide)1 << 64) / modulus;
    }

    // Of the entries that are real parts in these `Four`s, or else imaginary parts. `out` has `count` rows.
    void join(Out<u64> out, Range fours, int part, Guard& guard) const {
        const Joiner own = *this;  // which no store can alias
        const i64 offset = part * length, end = lesser(fours.end, (out.count - offset + 3) / 4);
        Running sums;
        for (i64 j = fours.begin; j < end; ++j) {
            Words digits[MOST_PLANES], low = {}, high = {};
            for (i64 digit = 0; digit < own.planes.outputs; ++digit) {
                digits[digit] = as_integers(((const Doubles*)(own.planes[digit] + j))[part] * own.scale);
                if (digit * own.bits < 64) low += digits[digit] << digit * own.bits;
            }
            sums.add(low);
            if (own.modulus) low = own.residues(digits);
            else high = out.words == 1 ? signed_shift(low, 63) : own.high_words(digits);
            for (int k = 0; k < 4 && own.least > 1; ++k) {
                const __int128 x = (Wide)high[k] << 64 | low[k];
                if (x < own.least && x > -own.least) low[k] = high[k] = 0;
            }
            const i64 first = 4 * j + offset;
            Words* at = (Words*)out.row(first);
            if (first + 4 > out.count)
                for (i64 k = 0; first + k < out.count; ++k) {
                    out.row(first + k)[0] = low[k];
                    if (out.words > 1) out.row(first + k)[1] = high[k];
                }
            else if (out.words == 1) *at = low;
            else at[0] = SHUFFLE(low, high, 0, 4, 1, 5), at[1] = SHUFFLE(low, high, 2, 6, 3, 7);
        }
        guard.add(sums, 4 * end + offset);
    }

  private:
    using Wide = unsigned __int128;
    const Planes planes;
    const i64 length, bits, modulus, least;
    const double scale = 1.0 / length, reciprocal = 1.0 / greater(modulus, 1ll);
    i64 places[MOST_PLANES];  // the digits' place values modulo the modulus
    u64 radix = 0, radix_ratio = 0, unit_ratio = 0;

    // What the digits carry into bit 64 and beyond.
    METHOD Words high_words(const Words* digits) const {
        Words carried = digits[0];
        i64 bit = 0;
        for (i64 digit = 1; digit < planes.outputs && digit * bits < 128; ++digit) {
            const i64 next = lesser(digit * bits, 64ll);
            carried = signed_shift(carried, next - bit) + (digits[digit] << (digit * bits - next));
            bit = next;
        }
        return signed_shift(carried, lesser(64 - bit, 63ll));
    }

    // By Horner's rule in floats where those are exact, and else from the digits times their place values.
    METHOD Words residues(const Words* digits) const {
        Words result;
        if (modulus < 1ll << greater(50 - (planes.outputs > 1) * bits, 0ll)) {
            Doubles rest = {};
            for (i64 digit = planes.outputs - 1; digit >= 0; --digit) {
                rest = rest * (double)(1ll << bits) + as_floats(digits[digit]);
                rest -= (rest * reciprocal + ROUNDER - ROUNDER) * (double)modulus;
            }
            result = as_integers(rest);
            return result + (signed_shift(result, 63) & modulus);
        }
        for (int k = 0; k < 4; ++k) {
            Wide sum = (Wide)modulus << 52;  // which keeps it positive
            for (i64 digit = 0; digit < planes.outputs; ++digit) sum += (__int128)(i64)digits[digit][k] * places[digit];
            const u64 residue = multiply_by_constant(sum >> 64, radix, radix_ratio, modulus) + multiply_by_constant(sum, 1, unit_ratio, modulus);
            result[k] = lesser(residue, residue - modulus);
        }
        return result;
    }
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
    in_slices(length / 4, threads, [&](Range fours) {
        // Both parts of a stretch, while it is in cache.
        for (i64 begin = fours.begin; begin < fours.end; begin += BLOCK)
            for (const int part : {0, 1}) joiner.join({out.data, span, out.words}, {begin, lesser(begin + BLOCK, fours.end)}, part, z);
    });
    const Guard& other = is_square ? x : y;
    return z.total == x.total * other.total && z.moment == x.moment * other.total + x.total * other.moment ? 0 : FAULTY;
}

}  // namespace transform
