// The host's convolution kernel: products of polynomials modulo x^n - i, by an FFT in the form of a tree of remainders.
// docs/internals/accuracy.md proves the error bound.
//
// A node holds polynomials modulo x^m - r. With w^R = r, its R children hold them modulo x^(m/R) - w z, for each R-th
// root of unity z. So a node has one twiddle factor, and no frequencies are put in order. The recursion splits,
// multiplies and joins a block while that block is in cache.
#pragma once
#include "../packs.cuh"

namespace transform {

// Four neighbouring coefficients.
struct Four {
    Doubles real, imag;
};

DEVICE Four operator+(Four a, Four b) { return {a.real + b.real, a.imag + b.imag}; }
DEVICE Four operator-(Four a, Four b) { return {a.real - b.real, a.imag - b.imag}; }
DEVICE Four operator*(Four a, Four b) {
    return {multiply_add(a.real, b.real, -(a.imag * b.imag)), multiply_add(a.real, b.imag, a.imag * b.real)};
}

// Returns sum + a * b.
DEVICE Four add_product(Four sum, Four a, Four b) {
    return {multiply_add(a.real, b.real, multiply_add(-a.imag, b.imag, sum.real)),
            multiply_add(a.real, b.imag, multiply_add(a.imag, b.real, sum.imag))};
}

// Returns `a` times the complex conjugate of `b`.
DEVICE Four times_conjugate(Four a, Four b) {
    return {multiply_add(a.real, b.real, a.imag * b.imag), multiply_add(a.imag, b.real, -(a.real * b.imag))};
}

// Returns four copies of a number.
DEVICE Doubles repeat(double x) { return PackOf<double>::repeat(x); }
DEVICE Four repeat(Complex x) { return {repeat(x.real), repeat(x.imag)}; }

// Returns a * factor + c.
DEVICE Four scale_add(Four a, double factor, Four c) {
    return {multiply_add(a.real, repeat(factor), c.real), multiply_add(a.imag, repeat(factor), c.imag)};
}

// Returns a * factor.
DEVICE Four scaled(Four a, double factor) { return {a.real * factor, a.imag * factor}; }

// The root of unity that lies numerator / denominator of a turn round the circle.
struct Angle {
    i64 numerator, denominator;

    // Returns the angle of one of the `radix`-th roots of this root of unity, which is that of the node's child
    // `number`.
    Angle child(i64 radix, i64 number) const { return {numerator + number * denominator, denominator * radix}; }

    // Returns the root of unity as a complex number. Whole quarter turns are taken out first, exactly.
    Complex root() const {
        const i64 quarters = (4 * numerator + denominator / 2) / denominator;
        const double rest = (double)(4 * numerator - quarters * denominator) / denominator * (M_PI / 2);
        const double c = cos(rest), s = sin(rest);
        const Complex turned[] = {{c, s}, {-s, c}, {-c, -s}, {s, -c}};
        return turned[quarters % 4];
    }

    // Returns w^power, where w is the first `radix`-th root of this root of unity.
    Complex twiddle(i64 radix, i64 power) const { return Angle{numerator * power, denominator * radix}.root(); }
};

// Sets plus = a + i b and minus = a - i b, or the other way round in an inverse.
template <bool INVERSE>
DEVICE void cross(Four a, Four b, Four& plus, Four& minus) {
    (INVERSE ? minus : plus) = {a.real - b.imag, a.imag + b.real};
    (INVERSE ? plus : minus) = {a.real + b.imag, a.imag - b.real};
}

// Applies the DFT of R points in place, for R from 2 to 5: x[s] becomes the sum of x[t] z^(s t), for z = exp(2 pi i /
// R) or, in an inverse, its conjugate.
template <int R, bool INVERSE>
DEVICE void small_transform(Four (&x)[R]) {
    if constexpr (R == 2) {
        const Four sum = x[0] + x[1];
        x[1] = x[0] - x[1];
        x[0] = sum;
    } else if constexpr (R == 3) {
        const Four sum = x[1] + x[2];
        cross<INVERSE>(scale_add(sum, -0.5, x[0]), scaled(x[1] - x[2], 0.86602540378443864676), x[1], x[2]);
        x[0] = x[0] + sum;
    } else if constexpr (R == 4) {
        const Four even = x[0] + x[2], odd = x[1] + x[3];
        cross<INVERSE>(x[0] - x[2], x[1] - x[3], x[1], x[3]);
        x[0] = even + odd;
        x[2] = even - odd;
    } else {
        constexpr double C1 = 0.30901699437494742410;
        constexpr double C2 = -0.80901699437494742410;
        constexpr double S1 = 0.95105651629515357212, S2 = 0.58778525229247312917;
        const Four p = x[1] + x[4];
        const Four q = x[2] + x[3];
        const Four m = x[1] - x[4];
        const Four n = x[2] - x[3];
        cross<INVERSE>(scale_add(p, C1, scale_add(q, C2, x[0])), scale_add(m, S1, scaled(n, S2)), x[1], x[4]);
        cross<INVERSE>(scale_add(p, C2, scale_add(q, C1, x[0])), scale_add(m, S2, scaled(n, -S1)), x[2], x[3]);
        x[0] = x[0] + (p + q);
    }
}

// Turns R coefficients of a node into one of each of its children, in place; an inverse turns them back, times R. w[t -
// 1] is the twiddle to the power t.
template <int R, bool INVERSE>
DEVICE void butterfly(Four (&x)[R], const Four* w) {
    if (INVERSE) small_transform<R, true>(x);
    UNROLLED
    for (int t = 1; t < R; ++t) {
        x[t] = INVERSE ? times_conjugate(x[t], w[t - 1]) : x[t] * w[t - 1];
    }
    if (!INVERSE) small_transform<R, false>(x);
}

// Applies `butterfly` at `count` consecutive positions from `at` on. The R inputs of each lie `stride` apart.
template <int R, bool INVERSE>
DEVICE void butterflies(Four* at, i64 stride, i64 count, const Four* w) {
    for (i64 j = 0; j < count; ++j) {
        Four x[R];
        UNROLLED
        for (int t = 0; t < R; ++t) {
            x[t] = at[j + t * stride];
        }
        butterfly<R, INVERSE>(x, w);
        UNROLLED
        for (int t = 0; t < R; ++t) {
            at[j + t * stride] = x[t];
        }
    }
}

#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
typedef i64 Picks __attribute__((vector_size(32)));
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, Picks{__VA_ARGS__})
#endif

// Transposes in place the 4 by 4 matrix that has these rows.
DEVICE void transpose(Doubles& a, Doubles& b, Doubles& c, Doubles& d) {
    const Doubles p = SHUFFLE(a, b, 0, 4, 2, 6);
    const Doubles q = SHUFFLE(a, b, 1, 5, 3, 7);
    const Doubles r = SHUFFLE(c, d, 0, 4, 2, 6);
    const Doubles s = SHUFFLE(c, d, 1, 5, 3, 7);
    a = SHUFFLE(p, r, 0, 1, 4, 5);
    b = SHUFFLE(q, s, 0, 1, 4, 5);
    c = SHUFFLE(p, r, 2, 3, 6, 7);
    d = SHUFFLE(q, s, 2, 3, 6, 7);
}

// Transposes in place a 4 by 4 matrix of complex numbers.
DEVICE void transpose(Four (&x)[4]) {
    transpose(x[0].real, x[1].real, x[2].real, x[3].real);
    transpose(x[0].imag, x[1].imag, x[2].imag, x[3].imag);
}

// A subtree of radix 4 that is run level by level. It has 4, 16, 64 or this many `Four`s.
constexpr i64 BLOCK = 256;

// Node j of any level of a block has the twiddle of that level's first node times a factor that depends
// on j alone. Entry [j / 4][t - 1] holds those factors to the power t.
struct Factors {
    Four of[BLOCK / 4][3];

    Factors() {
        for (i64 j = 0; j < BLOCK; ++j) {
            Angle angle = {0, 1};
            for (i64 digit = BLOCK / 4; digit; digit /= 4) {
                angle = angle.child(4, j / digit % 4);
            }
            for (int t = 1; t < 4; ++t) {
                const Complex factor = angle.twiddle(4, t);
                of[j / 4][t - 1].real[j % 4] = factor.real;
                of[j / 4][t - 1].imag[j % 4] = factor.imag;
            }
        }
    }
};
inline const Factors factors;

// A leaf of the recursion: a subtree of up to BLOCK `Four`s, with the twiddles of all its levels precomputed.
class Block {
  public:
    Block(i64 size, Angle angle) : size(size) {
        for (i64 nodes = 1, level = 0; nodes <= size; level += (nodes + 3) / 4, nodes *= 4, angle = angle.child(4, 0)) {
            for (int t = 0; t < 3; ++t) {
                const Four first = repeat(angle.twiddle(4, t + 1));
                for (i64 j = 0; j < (nodes + 3) / 4; ++j) {
                    twiddles[level + j][t] = first * factors.of[j][t];
                }
            }
        }
    }

    // Turns a polynomial, in place, into its values at the roots of the block's modulus. An inverse turns them back,
    // times their number.
    template <bool INVERSE>
    __attribute__((noinline)) void run(Four* at) const {
        if (INVERSE) lowest_level<true>(at);
        for (i64 step = 1; step < size; step *= 4) {
            const i64 nodes = INVERSE ? size / 4 / step : step;
            const i64 stride = size / 4 / nodes;
            for (i64 j = 0; j < nodes; ++j) {
                const Four* four = twiddles[start_of(nodes) + j / 4];
                Four w[3];
                UNROLLED
                for (int t = 0; t < 3; ++t) {
                    w[t] = repeat({four[t].real[j % 4], four[t].imag[j % 4]});
                }
                butterflies<4, INVERSE>(at + 4 * stride * j, stride, stride, w);
            }
        }
        if (!INVERSE) lowest_level<false>(at);
    }

  private:
    const i64 size;
    alignas(64) Four twiddles[BLOCK / 3 + 1][3];

    // Returns where in `twiddles` the level with so many nodes begins.
    static i64 start_of(i64 nodes) { return nodes == 1 ? 0 : 1 + (nodes / 4 - 1) / 3; }

    // Runs the butterflies of the block's last level. A node of this level is one `Four`, so four of them are
    // transposed to be split side by side.
    template <bool INVERSE>
    METHOD void lowest_level(Four* at) const {
        for (i64 j = 0; j < size / 4; ++j, at += 4) {
            Four x[4] = {at[0], at[1], at[2], at[3]};
            if (!INVERSE) transpose(x);
            butterfly<4, INVERSE>(x, twiddles[start_of(size) + j]);
            if (INVERSE) transpose(x);
            UNROLLED
            for (int t = 0; t < 4; ++t) {
                at[t] = x[t];
            }
        }
    }
};

// A node of the tree: the range of each plane that holds a polynomial modulo x^m - r.
struct Node {
    i64 begin, size;  // in `Four`s
    Angle angle;      // of its r

    // Returns the number of the node's children, or 1 if it is run as a `Block`.
    i64 radix() const {
        return size % 3 == 0 ? 3 : size % 5 == 0 ? 5 : trailing_zeros(size) % 2 ? 2 : size > BLOCK ? 4 : 1;
    }

    // Returns the child with this number.
    Node child(i64 number) const {
        return {begin + number * (size / radix()), size / radix(), angle.child(radix(), number)};
    }
};

// The polynomials. The first `inputs` are split, and the first `outputs` are joined.
struct Planes {
    Four* data;
    i64 pitch, inputs, outputs;
    Four* operator[](i64 number) const { return data + number * pitch; }
};

// Runs one node's butterflies in all input planes or, in an inverse, in all output planes. If threads share the node,
// this does only slice `slice` of `slices`.
template <bool INVERSE>
void run_node(const Planes& planes, const Node& node, i64 slice = 0, i64 slices = 1) {
    const i64 radix = node.radix();
    const i64 stride = node.size / radix;
    const i64 first = stride * slice / slices;
    const i64 count = stride * (slice + 1) / slices - first;
    Four w[4];
    for (i64 t = 1; t < radix; ++t) {
        w[t - 1] = repeat(node.angle.twiddle(radix, t));
    }
    for (i64 number = 0; number < (INVERSE ? planes.outputs : planes.inputs); ++number) {
        Four* at = planes[number] + node.begin + first;
        if (radix == 2) butterflies<2, INVERSE>(at, stride, count, w);
        if (radix == 3) butterflies<3, INVERSE>(at, stride, count, w);
        if (radix == 4) butterflies<4, INVERSE>(at, stride, count, w);
        if (radix == 5) butterflies<5, INVERSE>(at, stride, count, w);
    }
}

// Transforms the inputs below a node, calls multiply(begin, end) on each block, and transforms the outputs back. It
// goes depth first, on one thread.
template <class Multiply>
void run_subtree(const Planes& planes, const Node& node, const Multiply& multiply) {
    if (node.radix() == 1) {
        const Block block(node.size, node.angle);
        for (i64 number = 0; number < planes.inputs; ++number) {
            block.run<false>(planes[number] + node.begin);
        }
        multiply(node.begin, node.begin + node.size);
        for (i64 number = 0; number < planes.outputs; ++number) {
            block.run<true>(planes[number] + node.begin);
        }
        return;
    }
    if (node.size * planes.inputs >= 1 << 16 && is_abandoned()) return;
    run_node<false>(planes, node);
    for (i64 number = 0; number < node.radix(); ++number) {
        run_subtree(planes, node.child(number), multiply);
    }
    run_node<true>(planes, node);
}

// Does what `run_subtree` does for all nodes of one level, on several threads. They share the butterflies of the top
// levels, and then take whole subtrees.
template <class Multiply>
void run_level(const Planes& planes, const std::vector<Node>& nodes, i64 threads, const Multiply& multiply) {
    const i64 count = nodes.size();
    if (count % threads == 0 || count >= 6 * threads || nodes[0].radix() == 1) {
        return parallel_for(count, threads, [&](i64 j, int) { run_subtree(planes, nodes[j], multiply); });
    }
    parallel_for(count * threads, threads,
                 [&](i64 j, int) { run_node<false>(planes, nodes[j / threads], j % threads, threads); });
    std::vector<Node> children;
    for (const Node& node : nodes) {
        for (i64 number = 0; number < node.radix(); ++number) {
            children.push_back(node.child(number));
        }
    }
    run_level(planes, children, threads, multiply);
    parallel_for(count * threads, threads,
                 [&](i64 j, int) { run_node<true>(planes, nodes[j / threads], j % threads, threads); });
}

// Evaluates the inputs, calls multiply(begin, end) on ranges of their values, and interpolates the outputs,
// which come out times `length`. That is a multiple of 16, with no prime factor above 5.
template <class Multiply>
void run(const Planes& planes, i64 length, i64 threads, const Multiply& multiply) {
    const Node top = {0, length / 4, {1, 4}};
    if (threads == 1) {
        run_subtree(planes, top, multiply);
    } else {
        run_level(planes, {top}, threads, multiply);
    }
}

// Returns the first transform length of at least `least` among 2^k times 1, 3, 5, 9 or 15, with k >= 4. It is below 4/3
// least + 16.
inline i64 length_for(i64 least) {
    i64 best = 1ll << 62;
    for (i64 length : {16, 48, 80, 144, 240}) {
        while (length < least) {
            length *= 2;
        }
        best = lesser(best, length);
    }
    return best;
}

// Returns whether this is a length that `length_for` can give.
inline bool is_length(i64 length) { return length < 1ll << 60 && length == length_for(length); }

// Returns a pitch for planes of this size, at which their coefficients fall into different sets of the cache.
inline i64 padded(i64 size) { return size + 9; }

// Calls work(range) on ranges that cover [0, count), few enough to be quick and short enough for Ctrl-C.
template <class Work>
void in_slices(i64 count, i64 threads, const Work& work) {
    const i64 slices = greater(threads, count >> 18);
    parallel_for(slices, threads,
                 [&](i64 slice, int) { work(Range{count * slice / slices, count * (slice + 1) / slices}); });
}

// The planes of an operand: from `first` on, the digits of V and then those of W.
struct Operand {
    i64 first, v_digits, w_digits;
};

// Multiplies values digit by digit, as polynomials: V = Va Vb and W = Wa Vb + Va Wb. The outputs take the
// place of the inputs, of which there are at most MOST.
template <i64 MOST>
struct DigitProduct {
    Planes planes;
    Operand a, b;
    i64 v_digits;

    // Multiplies the values in the `Four`s from `begin` to `end`.
    void operator()(i64 begin, i64 end) const {
        constexpr i64 STRIP = 4;  // sums that do not wait for each other; a block has whole strips
        for (i64 j = begin; j < end; j += STRIP) {
            Four inputs[MOST][STRIP];
            for (i64 number = 0; number < planes.inputs; ++number) {
                UNROLLED
                for (i64 k = 0; k < STRIP; ++k) {
                    inputs[number][k] = planes[number][j + k];
                }
            }
            for (i64 number = 0; number < planes.outputs; ++number) {
                const i64 digit = number < v_digits ? number : number - v_digits;
                Four sums[STRIP] = {};
                const auto add = [&](i64 x, i64 x_digits, i64 y, i64 y_digits) INLINED {
                    for (i64 i = greater(0ll, digit - y_digits + 1); i <= lesser(digit, x_digits - 1); ++i) {
                        UNROLLED
                        for (i64 k = 0; k < STRIP; ++k) {
                            sums[k] = add_product(sums[k], inputs[x + i][k], inputs[y + digit - i][k]);
                        }
                    }
                };
                if (number < v_digits) {
                    add(a.first, a.v_digits, b.first, b.v_digits);
                } else {
                    add(a.first + a.v_digits, a.w_digits, b.first, b.v_digits);
                    add(a.first, a.v_digits, b.first + b.v_digits, b.w_digits);
                }
                UNROLLED
                for (i64 k = 0; k < STRIP; ++k) {
                    planes[number][j + k] = sums[k];
                }
            }
        }
    }
};

}  // namespace transform
