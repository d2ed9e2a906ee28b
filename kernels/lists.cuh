// Lists of positions within a tile, which a thread block keeps in shared memory.
#pragma once
#include "launch.cuh"

typedef unsigned short Offset;

// Writes to `list`, in order, the positions of the flags that are 1, and returns their number. There are at most TILE
// flags, each 0 or 1. The whole thread block calls this together.
DEVICE int list_raised(Offset* list, const u8* flags, int count) {
    int listed = 0, done = 0;
    for (; BLOCK_THREADS == 1 && done + 64 <= count; done += 64) {  // a lone thread takes 64 flags at a time
        u64 bits = 0, eight;
        for (int j = 0; j < 64; j += 8) {
            memcpy(&eight, flags + done + j, 8);
            bits |= eight * 0x0102040810204080ull >> 56 << j;  // bit k of the top byte is flag k
        }
        for (; bits; bits &= bits - 1) {
            list[listed++] = done + trailing_zeros(bits);
        }
    }
    FOR_ALL_THREADS(i, count - done) {
        const bool is_raised = done + i < count && flags[done + i];
        const int place = block_append(is_raised, listed);
        if (is_raised) list[place] = done + i;
    }
    block_sync();
    return listed;
}
