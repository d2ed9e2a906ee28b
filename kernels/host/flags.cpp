// The cpu backend's flatnonzero, in two steps over slices of bytes that are zero or one.
#include "../launch.cuh"

namespace flags {

inline Range slice_of(i64 count, i64 slice, i64 slices) {
    return {count * slice / slices, count * (slice + 1) / slices};
}

// Bit j is flag j, for 8 flags.
inline u64 as_bits(const u8* flags) {
    u64 word;
    __builtin_memcpy(&word, flags, 8);
    return word * 0x0102040810204080ull >> 56;
}

}  // namespace flags

// Writes to `starts` how many flags are raised before each slice, and returns how many are in all.
HOST_FUNCTION(count_flags, Out<i64> starts, In<u8> raised, i64 threads) {
    const i64 slices = starts.count, count = raised.count;
    parallel_for(slices, threads, [=](i64 slice, int) {
        const Range range = flags::slice_of(count, slice, slices);
        i64 total = 0;
        for (i64 first = range.begin; first < range.end; first += 224) {
            u8 sum = 0;
            for (i64 i = first; i < lesser(first + 224, range.end); ++i) sum += raised[i];
            total += sum;
        }
        starts[slice] = total;
    });
    i64 total = 0;
    for (i64 slice = 0; slice < slices; ++slice) total += std::exchange(starts[slice], total);
    return total;
}

HOST_FUNCTION(list_flags, Out<i64> positions, In<i64> starts, In<u8> raised, i64 threads) {
    const i64 slices = starts.count, count = raised.count;
    parallel_for(slices, threads, [=](i64 slice, int) {
        auto [i, end] = flags::slice_of(count, slice, slices);
        i64* next = &positions[starts[slice]];
        for (; i + 64 <= end; i += 64) {
            u64 bits = 0;
            for (int j = 0; j < 64; j += 8) bits |= flags::as_bits(&raised[i + j]) << j;
            for (; bits; bits &= bits - 1) *next++ = i + trailing_zeros(bits);
        }
        for (; i < end; ++i)
            if (raised[i]) *next++ = i;
    });
    return 0;
}
