// The check of a transformed row of integers: both operands and the product are evaluated at a random point
// modulo a random prime. docs/internals/algorithms.md gives its bound.
#pragma once
#include "../row_validators.cuh"

namespace transform {

typedef i64 Signed __attribute__((vector_size(32), aligned(8)));
typedef u64 Words __attribute__((vector_size(32), aligned(8)));
using Wide = unsigned __int128;

// So many words times powers below 2^56 add up within 127 bits. As in gpuconv/ops/check.py.
constexpr i64 RUN = 128, CHECK_PRIME_BITS = 56;
constexpr i64 MOST_WORDS = 3;  // of an entry

// The value of a polynomial, to which several threads add the values of their stretches.
struct Evaluation {
    const CheckPoint& point;
    const i64 words;  // of each coefficient, in two's complement
    std::atomic<u64> total{0};

    // Returns the polynomial's value modulo the prime. Each word but the last has left a factor of 2^-64 in the total,
    // which this takes out.
    u64 value() const {
        u64 value = total;
        for (i64 word = 1; word < words; ++word) {
            value = ((Wide)value << 64) % point.prime;
        }
        return value;
    }
};

// Evaluates consecutive coefficients from `first` on, a run at a time. They count once `finish` is called.
class Evaluator {
  public:
    Evaluator(Evaluation& whole, u64 first)
        : whole(whole),
          field(field_of(whole.point.prime)),
          powers(whole.point.powers.data),
          words(whole.words),
          scale(powers[0]) {
        for (u64 square = powers[1]; first; first /= 2, square = times(square, square)) {
            if (first % 2) scale = times(scale, square);
        }
    }

    // Returns the place where this word of the next four coefficients is to be written.
    METHOD Words& next(i64 word) { return *(Words*)(run[word] + filled); }

    // Moves past the four coefficients that were written through `next`.
    METHOD void advance() {
        filled += 4;
        if (filled == RUN) add_run();
    }

    // Adds the value of all coefficients given to the shared `Evaluation`.
    void finish() {
        add_run();
        for (u64 seen = whole.total; !whole.total.compare_exchange_weak(seen, add(field, seen, sum));) {
            continue;
        }
    }

  private:
    Evaluation& whole;
    const Field field;
    const u64* const powers;
    const i64 words;
    u64 scale, sum = 0;  // `scale` is the power of the point at the start of the run
    i64 filled = 0;
    u64 run[MOST_WORDS][RUN];

    // Returns a b / 2^64 modulo the prime.
    METHOD u64 times(u64 a, u64 b) const { return dot(field, a, b, 0, 0); }

    // Returns the value at the point of the run's polynomial, taking one word of each coefficient. `Word` is signed for
    // the highest word, and the bias then keeps the sum positive.
    template <class Word, class Product>
    METHOD u64 value_of(const u64* coefficients) const {
        Wide even = std::is_signed_v<Word> ? (Wide)field.prime << (127 - CHECK_PRIME_BITS) : 0;
        Wide odd = 0;
        for (i64 j = 0; j < filled; j += 2) {
            even += (Product)(Word)coefficients[j] * (Word)powers[j];
            odd += (Product)(Word)coefficients[j + 1] * (Word)powers[j + 1];
        }
        return reduce(field, (u64)((even + odd) >> 64) % field.prime, even + odd);
    }

    // Adds the value of the buffered run of coefficients to `sum`, and begins the next run.
    __attribute__((noinline)) void add_run() {
        u64 lower = 0;
        for (i64 word = 0; word + 1 < words; ++word) {
            lower = times(add(field, lower, value_of<u64, Wide>(run[word])), 1);
        }
        sum = add(field, sum, times(add(field, lower, value_of<i64, __int128>(run[words - 1])), scale));
        scale = times(scale, powers[RUN]);
        filled = 0;
    }
};

}  // namespace transform
