// Dense rows of one-word integers by the convolution kernel, with a plane for each digit. The digits are
// so small that the kernel's proven error is below a half, and rounding gives the exact sums.
#pragma once
#include "evaluation.hpp"
#include "transform.hpp"

namespace transform {

constexpr i64 MOST_PLANES = 14;  // as in gpuconv/algorithms/products/fft.py

// The width of a digit, and how many digits the integers of each row have. All but an integer's last lie within
// ±2^(bits - 1).
struct Digits {
    i64 bits, of_a, of_b;
};

// Returns the fewest digits that are safe for rows of these 2-norms and lengths. All fields are zero if MOST_PLANES
// digits are too few.
inline Digits choose_digits(double a_l2, double a_count, double b_l2, double b_count) {
    const double most = 0.49 / transform_error(a_count + b_count);
    // The bound on the product of the norms must also keep each row's digits small enough to become floats.
    // It does for any norm of integers but zero, which therefore counts as one.
    a_l2 = greater(a_l2, 1.0);
    b_l2 = greater(b_l2, 1.0);
    if (a_l2 * b_l2 <= most) return {62, 1, 1};
    const double room = log2(most);
    const double evenly = (room - log2(a_count * b_count) / 2) / 2;
    for (i64 bits = greater(evenly, room - log2(lesser(a_l2, b_l2)) - log2(lesser(a_count, b_count)) / 2) + 2; bits > 1;
         --bits) {
        const double radix = 1ll << bits;
        // Of all digits together, by the triangle inequality: rounding moves the last digit by at most 1.
        const auto norm = [=](double l2, double count, i64& digits) {
            for (digits = 1; l2 * l2 > count * radix * radix / 2; ++digits) {
                l2 /= radix;
            }
            const double last = l2 + (digits > 1) * sqrt(count);
            return sqrt((digits - 1) * count * radix * radix / 4 + last * last);
        };
        Digits digits = {bits, 0, 0};
        if (norm(a_l2, a_count, digits.of_a) * norm(b_l2, b_count, digits.of_b) <= most) {
            return digits.of_a + digits.of_b <= MOST_PLANES ? digits : Digits{};
        }
    }
    return {};
}

// Adding this to a float below 2^51 in magnitude leaves the nearest integer in the low bits of the sum.
constexpr double ROUNDER = 0x1.8p52;

// Converts four signed integers below 2^51 in magnitude to floats.
DEVICE Doubles as_floats(Words x) { return (Doubles)(x + to_bits(ROUNDER)) - ROUNDER; }

// Rounds four floats below 2^51 in magnitude to the nearest integers.
DEVICE Words as_integers(Doubles x) { return (Words)(x + ROUNDER) - to_bits(ROUNDER); }

// Shifts four words to the right, as signed numbers.
DEVICE Words signed_shift(Words x, i64 bits) { return (Words)((Signed)x >> bits); }

// Returns entries `first` to `first + 3` of a row, with zeros beyond its end. Under a modulus they are reduced to
// residues centred on zero.
DEVICE Words load_integers(const Row<u64>& row, i64 first, i64 modulus) {
    Signed x = {};
    if (first + 4 <= row.count) {
        x = *(const Signed*)(row.values + first);
    } else {
        for (i64 k = 0; first + k < row.count; ++k) {
            x[k] = row.values[first + k];
        }
    }
    if (!modulus) return (Words)x;
    const Signed is_outside = (x >= modulus) | (x <= -modulus);
    if (is_outside[0] | is_outside[1] | is_outside[2] | is_outside[3]) x %= modulus;
    return (Words)(x - (modulus & (x > modulus / 2)) + (modulus & (x < -(modulus / 2))));
}

// Cuts a row's integers into digits, and writes the range `fours` of each digit's plane. It also adds those integers to
// the row's evaluation `at_point`. Adding half the radix to each lower digit centres them all.
inline void load_digits(Four* planes, i64 pitch, i64 length, const Row<u64> row, i64 bits, i64 digits, i64 modulus,
                        Range fours, Evaluation& at_point) {
    const i64 top = bits * (digits - 1);
    const u64 half = 1ull << (bits - 1);
    const u64 mask = 2 * half - 1;
    const u64 lower = (1ull << top) - 1;
    Evaluator halves[2] = {{at_point, (u64)(4 * fours.begin)}, {at_point, (u64)(4 * fours.begin + length)}};
    for (i64 j = fours.begin; j < fours.end; ++j) {
        Words x[2], rest[2];
        UNROLLED
        for (int part = 0; part < 2; ++part) {
            x[part] = load_integers(row, 4 * j + part * length, modulus);
            if (4 * j + part * length < row.count) {
                halves[part].next(0) = x[part];
                halves[part].advance();
            }
            rest[part] = (x[part] & lower) + lower / mask * half;
        }
        Four* at = planes + j;
        for (i64 digit = 1; digit < digits; ++digit, at += pitch, rest[0] >>= bits, rest[1] >>= bits) {
            *at = {as_floats((rest[0] & mask) - half), as_floats((rest[1] & mask) - half)};
        }
        *at = {as_floats(signed_shift(x[0], top) + rest[0]), as_floats(signed_shift(x[1], top) + rest[1])};
    }
    for (Evaluator& half : halves) {
        half.finish();
    }
}

// A digit of the product that is not below 2^this in magnitude fails the check. The proven bound keeps it far smaller.
constexpr i64 DIGIT_BITS = 50;

// Rounds the planes of the product's digits, and joins them into the entries of the product.
class Joiner {
  public:
    Joiner(const Planes& planes, i64 length, i64 bits, const IntegerRules& rules)
        : planes(planes), length(length), bits(bits), modulus(rules.modulus), least(rules.least) {
        if (!modulus) return;
        for (i64 digit = 0; digit < planes.outputs; ++digit) {
            places[digit] = digit ? ((Wide)places[digit - 1] << bits) % modulus : 1;
        }
        radix = ((Wide)1 << 64) % modulus;
        radix_ratio = ((Wide)radix << 64) / modulus;
        unit_ratio = ((Wide)1 << 64) / modulus;
    }

    // Returns how many words of an entry are checked. Under a modulus they hold whatever its digits can add up to, so
    // no error in a digit can reach a residue unseen. Otherwise they are those of the result.
    i64 checked_words(i64 result_words) const {
        return modulus ? (bits * (planes.outputs - 1) + DIGIT_BITS + 1) / 64 + 1 : result_words;
    }

    // Writes to `out` the finished entries that are the real (`part` 0) or imaginary (`part` 1) parts of these `Four`s,
    // and hands their exact values to the evaluator. Returns whether all digits were in range.
    bool join(Out<u64> out, Range fours, int part, Evaluator& evaluator) const {
        const Joiner own = *this;  // which no store can alias
        const i64 offset = part * length;
        const i64 end = lesser(fours.end, (out.count - offset + 3) / 4);
        const i64 words = checked_words(out.words);
        Words excess = {};
        for (i64 j = fours.begin; j < end; ++j) {
            Words digits[MOST_PLANES];
            digits[0] = Words{};  // there is always one, but the compiler cannot know
            Words low = {};
            for (i64 digit = 0; digit < own.planes.outputs; ++digit) {
                digits[digit] = as_integers(((const Doubles*)(own.planes[digit] + j))[part] * own.scale);
                excess |= digits[digit] + (1ull << DIGIT_BITS);
                if (digit * own.bits < 64) low += digits[digit] << digit * own.bits;
            }
            Words high = words == 1 ? signed_shift(low, 63) : own.word_at(digits, 64);
            evaluator.next(0) = low;
            evaluator.next(1) = high;
            if (words > 2) evaluator.next(2) = own.word_at(digits, 128);
            evaluator.advance();
            if (own.modulus) {
                low = own.residues(digits);
                high = Words{};
            }
            for (int k = 0; k < 4 && own.least > 1; ++k) {
                const __int128 x = (Wide)high[k] << 64 | low[k];
                if (x < own.least && x > -own.least) low[k] = high[k] = 0;
            }
            const i64 first = 4 * j + offset;
            Words* at = (Words*)out.row(first);
            if (first + 4 > out.count) {
                for (i64 k = 0; first + k < out.count; ++k) {
                    out.row(first + k)[0] = low[k];
                    if (out.words > 1) out.row(first + k)[1] = high[k];
                }
            } else if (out.words == 1) {
                *at = low;
            } else {
                at[0] = SHUFFLE(low, high, 0, 4, 1, 5);
                at[1] = SHUFFLE(low, high, 2, 6, 3, 7);
            }
        }
        return (excess[0] | excess[1] | excess[2] | excess[3]) >> (DIGIT_BITS + 1) == 0;
    }

  private:
    const Planes planes;
    const i64 length, bits, modulus, least;
    const double scale = 1.0 / length;
    const double reciprocal = 1.0 / greater(modulus, 1ll);
    i64 places[MOST_PLANES];  // the digits' place values modulo the modulus
    u64 radix = 0, radix_ratio = 0, unit_ratio = 0;

    // Returns the word that begins at bit `first` of each of the four entries that have these digits.
    METHOD Words word_at(const Words* digits, i64 first) const {
        Words carried = digits[0];
        i64 bit = 0;
        for (i64 digit = 1; digit < planes.outputs && digit * bits < first + 64; ++digit) {
            const i64 next = lesser(digit * bits, first);
            carried = signed_shift(carried, next - bit) + (digits[digit] << (digit * bits - next));
            bit = next;
        }
        return signed_shift(carried, lesser(first - bit, 63ll));
    }

    // Returns the four entries that have these digits, modulo the modulus. It uses Horner's rule in floats where all
    // its numbers are whole and below 2^52, and else sums the digits times their place values.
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
            for (i64 digit = 0; digit < planes.outputs; ++digit) {
                sum += (__int128)(i64)digits[digit][k] * places[digit];
            }
            const u64 residue = multiply_by_constant(sum >> 64, radix, radix_ratio, modulus) +
                                multiply_by_constant(sum, 1, unit_ratio, modulus);
            result[k] = lesser(residue, residue - modulus);
        }
        return result;
    }
};

// Writes the whole product of two dense rows to `out`, whose entries have one word or two, and checks it at a random
// point. Returns 0 if that went well, DECLINES if the values are too large, or FAULTY if the check failed.
inline i64 convolve_integers(Out<u64> out, const Row<u64>& a, const Row<u64>& b, const IntegerRules& rules,
                             Arena scratch, i64 threads) {
    REQUIRE(rules.point.powers.covers(RUN + 1) && rules.point.prime >> (CHECK_PRIME_BITS - 1) == 1);
    REQUIRE(out.count == a.count + b.count - 1 && out.words <= 2 && rules.modulus >= 0);
    const auto norm = [&](const Row<u64>& row) {
        const double l2 = survey((const i64*)row.values, row.count).l2;
        return rules.modulus ? lesser(l2, 0.51 * rules.modulus * sqrt(row.count)) : l2;
    };
    const bool is_square = a.values == b.values && a.count == b.count;
    const double a_l2 = norm(a);
    const double b_l2 = is_square ? a_l2 : norm(b);
    if (!rules.modulus && !(a_l2 * b_l2 < (out.words == 1 ? 0x1.fp62 : 0x1.fp126))) return DECLINES;
    const Digits digits = choose_digits(a_l2, a.count, b_l2, b.count);
    if (!digits.bits) return DECLINES;
    const i64 span = a.count + b.count - 1;
    const i64 length = length_for((span + 1) / 2);
    const i64 b_first = is_square ? 0 : digits.of_a;
    const i64 pitch = padded(length / 4);
    const i64 inputs = b_first + digits.of_b;
    const i64 outputs = digits.of_a + digits.of_b - 1;
    const Planes planes = {scratch.take<Four>(greater(inputs, outputs) * pitch), pitch, inputs, outputs};
    Evaluation x = {rules.point, 1};
    Evaluation y = {rules.point, 1};
    in_slices(length / 4, threads, [&](Range fours) {
        load_digits(planes[0], planes.pitch, length, a, digits.bits, digits.of_a, rules.modulus, fours, x);
        if (!is_square) {
            load_digits(planes[b_first], planes.pitch, length, b, digits.bits, digits.of_b, rules.modulus, fours, y);
        }
    });
    run(planes, length, threads,
        DigitProduct<MOST_PLANES>{planes, {0, digits.of_a, 0}, {b_first, digits.of_b, 0}, planes.outputs});
    const Joiner joiner(planes, length, digits.bits, rules);
    Evaluation z = {rules.point, joiner.checked_words(out.words)};
    std::atomic<bool> are_in_range{true};
    in_slices(length / 4, threads, [&](Range fours) {
        Evaluator halves[2] = {{z, (u64)(4 * fours.begin)}, {z, (u64)(4 * fours.begin + length)}};
        // Both parts of a stretch, while it is in cache.
        for (i64 begin = fours.begin; begin < fours.end; begin += BLOCK) {
            for (const int part : {0, 1}) {
                if (!joiner.join(out, {begin, lesser(begin + BLOCK, fours.end)}, part, halves[part])) {
                    are_in_range = false;
                }
            }
        }
        for (Evaluator& half : halves) {
            half.finish();
        }
    });
    const u64 expected = (Wide)x.value() * (is_square ? x : y).value() % rules.point.prime;
    return are_in_range && z.value() == expected ? 0 : FAULTY;
}

}  // namespace transform
