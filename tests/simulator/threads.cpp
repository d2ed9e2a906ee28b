// Runs a grid with a host thread for each CUDA thread, for ThreadSanitizer.
//
// Two slots run at once, one the even blocks and one the odd, so races between blocks show as well as
// those within one. Each thread block has its own copy of the module, and so its own __shared__ variables.
#include <pthread.h>

#include "cuda.h"

namespace simulator {
namespace {

// ThreadSanitizer orders a thread that leaves a barrier after all that have ever entered it, even for
// the next round. That would hide races, so rounds use two barriers in turn.
struct Barrier {
    pthread_barrier_t rounds[2];

    void expect(unsigned threads) {
        for (pthread_barrier_t& round : rounds) pthread_barrier_init(&round, nullptr, threads);
    }
    void wait(unsigned round) { pthread_barrier_wait(&rounds[round % 2]); }
};

enum { START, END };

struct BlockSlot {
    unsigned size;  // 0 until its threads exist; they then serve every launch
    const Entry* kernel;
    Barrier gate, block_barrier, warp_barriers[MOST_THREADS / WARP];
    Word words[2][MOST_THREADS];
};

BlockSlot slots[2];
unsigned grid_size;
const Word* arguments;
thread_local Position place;
thread_local BlockSlot* slot;
thread_local unsigned shuffles, barriers;

void* serve(void* number) {
    const unsigned first_block = (size_t)number / MOST_THREADS, thread = (size_t)number % MOST_THREADS;
    slot = &slots[first_block];
    for (;;) {
        slot->gate.wait(START);
        for (unsigned block = first_block; block < grid_size; block += 2) {
            if (block != first_block) synchronise_block();
            place = {{thread, 0, 0}, {block, 0, 0}, {slot->size, 1, 1}, {grid_size, 1, 1}};
            slot->kernel->run(arguments);
        }
        slot->gate.wait(END);
    }
}

bool start_block(size_t number, unsigned size) {
    BlockSlot& slot = slots[number];
    slot.size = size;
    slot.gate.expect(size + 1);
    slot.block_barrier.expect(size);
    for (Barrier& barrier : slot.warp_barriers) barrier.expect(WARP);
    // ThreadSanitizer clears the shadow of a whole stack, and adds what it needs itself.
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, 128 << 10);
    pthread_t id;
    for (size_t thread = 0; thread < size; ++thread)
        if (pthread_create(&id, &attributes, serve, (void*)(number * MOST_THREADS + thread))) return false;
    return true;
}

}  // namespace

const Position* position() { return &place; }

void synchronise_block() { slot->block_barrier.wait(barriers++); }

const Word* exchange(unsigned, Word word) {
    const unsigned thread = place.thread.x;
    Word* set = slot->words[shuffles % 2];
    set[thread] = word;
    slot->warp_barriers[thread / WARP].wait(shuffles++);
    return set + thread / WARP * WARP;
}

// Returns what went wrong, or null.
extern "C" const char* launch(const Entry* entry, const Entry* copy, unsigned blocks, unsigned size,
                              const Word* values) {
    const unsigned used = blocks > 1 ? 2 : 1;
    for (unsigned number = 0; number < used; ++number) {
        if (!slots[number].size && !start_block(number, size)) return "the host has too few threads";
        if (slots[number].size != size) return "all launches on threads need one block size";
    }
    slots[0].kernel = entry, slots[1].kernel = copy, grid_size = blocks, arguments = values;
    for (unsigned number = 0; number < used; ++number) slots[number].gate.wait(START);
    for (unsigned number = 0; number < used; ++number) slots[number].gate.wait(END);
    return nullptr;
}

}  // namespace simulator
