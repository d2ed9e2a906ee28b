// With `fault` 0 each kernel is correct, and with 1 it has the fault that it is named for.
#include "launch.cuh"

KERNEL(write_out_of_bounds, i64* out, i64 fault) {
    FOR_EACH(i) out[i + fault] = i;
}

KERNEL(read_out_of_bounds, i64* out, i64 fault) {
    FOR_EACH(i) if (i == 0) out[0] = out[items - 1 + fault];
}

KERNEL(signed_overflow, i64* out, i64 fault) {
    FOR_EACH(i) out[i] = 0x7fffffffffffffff - 1 + 2 * fault;
}

// Only the lanes of the first block add.
KERNEL(missing_atomic_in_block, i64* out, i64 fault) {
    if (blockIdx.x > 0) return;
    if (fault) out[0] += 1;
    else atomic_add((u64*)out, 1);
}

// Only the first lane of each block adds.
KERNEL(missing_atomic_between_blocks, i64* out, i64 fault) {
    if (thread_rank() > 0) return;
    if (fault) out[0] += 1;
    else atomic_add((u64*)out, 1);
}

// Reverses each block's items.
KERNEL(missing_barrier, i64* out, i64 fault) {
    __shared__ i64 staged[BLOCK_THREADS];
    staged[thread_rank()] = blockIdx.x * BLOCK_THREADS + thread_rank();
    if (!fault) __syncthreads();
    out[blockIdx.x * BLOCK_THREADS + thread_rank()] = staged[BLOCK_THREADS - 1 - thread_rank()];
}

KERNEL(divergent_barrier, i64* out, i64 fault) {
    if (thread_rank() < fault) return;
    out[blockIdx.x * BLOCK_THREADS + thread_rank()] = block_sum(thread_rank());
}

KERNEL(misaligned_cast, i64* out, i64 fault) {
    if (blockIdx.x == 0 && thread_rank() == 0) out[2] = (i64)((const Complex*)(out + fault))->real;
}

// Widens the least float32, which is subnormal. Its correct form goes by the bits.
KERNEL(flushed_subnormal, i64* out, i64 fault) {
    if (blockIdx.x > 0 || thread_rank() > 0) return;
    const unsigned bits = 1;
    float single;
    memcpy(&single, &bits, sizeof bits);
    out[0] = (i64)((fault ? (double)single : bits * 0x1p-149) * 0x1p149);
}

// The two below have no fault. They show what the intrinsics compute.
KERNEL(warp_intrinsics, i64* out, i64) {
    const unsigned thirds = __ballot_sync(~0u, thread_rank() % 32 % 3 == 0);
    __syncwarp();
    if (blockIdx.x == 0) out[thread_rank()] = __shfl_down_sync(~0u, thread_rank(), 5);
    else out[BLOCK_THREADS + thread_rank()] = thread_rank() % 2 ? thirds : __popc(thirds);
}

KERNEL(word_atomics, i64* out, i64) {
    u64* words = (u64*)out;
    FOR_EACH(i) {
        atomicMax(out, i - 9), atomicMin(out + 1, i - 9);
        atomicMax(words + 2, (u64)(i - 9)), atomicMin(words + 3, (u64)(i - 9));
        atomicOr(words + 4, 1ull << (i % 40));
        atomicAdd(words + 6, atomicCAS(words + 5, 0, 7) == 0);
        atomicAdd(words + 8, atomicExch(words + 7, 2));
    }
}
