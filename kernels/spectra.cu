// Multiplying spectra digit by digit, as polynomials.
#include "wide.cuh"

// The spectra of a table: a row of frequencies for each digit of V, and then for each digit of W.
template <class Number>
struct SpectraOf {
    Array<Number> digits;
    i64 v_digits;
    FIELDS(digits, v_digits)

    // Returns whether each row has at least so many frequencies, and the rows of V exist.
    METHOD bool covers(i64 frequencies) const {
        return digits.words >= frequencies && (u64)v_digits <= (u64)digits.count;
    }

    // Returns the rows of the digits of V.
    METHOD Array<Number> v() const { return {digits.data, v_digits, digits.words}; }

    // Returns the rows of the digits of W.
    METHOD Array<Number> w() const { return {digits.row(v_digits), digits.count - v_digits, digits.words}; }
};

// Forms one digit of a * b at a range of frequencies. Adds it to `sum` if `is_set`, and else overwrites `sum`. `is_set`
// becomes true once anything is written.
DEVICE void multiply_digit(Complex* __restrict__ sum, bool& is_set, In<Complex> a, In<Complex> b, i64 digit,
                           Range range) {
    for (i64 i = greater(0ll, digit - b.count + 1); i <= lesser(digit, a.count - 1); ++i) {
        const Complex* x = a.row(i);
        const Complex* y = b.row(digit - i);
        if (is_set) {
            FOR_THREADS(f, range.begin, range.end) {
                sum[f] = sum[f] + x[f] * y[f];
            }
        } else {
            FOR_THREADS(f, range.begin, range.end) {
                sum[f] = x[f] * y[f];
            }
        }
        is_set = true;
    }
}

// Writes the spectra V = Va Vb and W = Wa Vb + Va Wb to `products`. A thread block owns 256 frequencies.
TILE_KERNEL(multiply_spectra, SpectraOf<Complex> products, SpectraOf<const Complex> a, SpectraOf<const Complex> b) {
    REQUIRE(products.covers(0) && a.covers(products.digits.words) && b.covers(products.digits.words));
    FOR_EACH_TILE(tile) {
        const Range range = {tile * 256, lesser((tile + 1) * 256, products.digits.words)};
        for (i64 row = 0; row < products.digits.count; ++row) {
            if (row % LONG_LIMBS == LONG_LIMBS - 1 && is_abandoned()) return;
            Complex* sum = products.digits.row(row);
            const bool is_w = row >= products.v_digits;
            const i64 digit = row - is_w * products.v_digits;
            bool is_set = false;
            multiply_digit(sum, is_set, is_w ? a.w() : a.v(), b.v(), digit, range);
            if (is_w) multiply_digit(sum, is_set, a.v(), b.w(), digit, range);
            if (!is_set) {
                FOR_THREADS(f, range.begin, range.end) {
                    sum[f] = {0, 0};
                }
            }
        }
    }
}
