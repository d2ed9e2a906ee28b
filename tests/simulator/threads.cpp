// Runs a grid with a host thread for each CUDA thread, for ThreadSanitizer.
//
// Two teams run at once, one the even blocks and one the odd, so races between blocks show as well as
// those within one. Each team has its own copy of the module, and so its own __shared__ variables.
#include <pthread.h>

#include "cuda.h"

namespace simulator {
namespace {

struct Team {
    unsigned size;  // 0 until its threads exist; they then serve every launch
    const Entry* kernel;
    pthread_barrier_t gate, block_barrier, warp_barriers[MOST_THREADS / WARP];
    Word words[2][MOST_THREADS];
};

Team teams[2];
unsigned grid_size;
const Word* arguments;
thread_local Position place;
thread_local Team* team;
thread_local unsigned shuffles;

void* serve(void* number) {
    const unsigned first_block = (size_t)number / MOST_THREADS, thread = (size_t)number % MOST_THREADS;
    team = &teams[first_block];
    for (;;) {
        pthread_barrier_wait(&team->gate);
        for (unsigned block = first_block; block < grid_size; block += 2) {
            if (block != first_block) synchronise_block();
            place = {{thread, 0, 0}, {block, 0, 0}, {team->size, 1, 1}, {grid_size, 1, 1}};
            team->kernel->run(arguments);
        }
        pthread_barrier_wait(&team->gate);
    }
}

bool start_team(size_t number, unsigned size) {
    Team& team = teams[number];
    team.size = size;
    pthread_barrier_init(&team.gate, nullptr, size + 1);
    pthread_barrier_init(&team.block_barrier, nullptr, size);
    for (pthread_barrier_t& barrier : team.warp_barriers) pthread_barrier_init(&barrier, nullptr, WARP);
    pthread_t id;
    for (size_t thread = 0; thread < size; ++thread)
        if (pthread_create(&id, nullptr, serve, (void*)(number * MOST_THREADS + thread))) return false;
    return true;
}

}  // namespace

const Position* position() { return &place; }

void synchronise_block() { pthread_barrier_wait(&team->block_barrier); }

Word exchange(unsigned, Word word, unsigned source) {
    const unsigned thread = place.thread.x;
    Word* set = team->words[shuffles++ % 2];
    set[thread] = word;
    pthread_barrier_wait(&team->warp_barriers[thread / WARP]);
    return set[thread / WARP * WARP + source];
}

// Returns what went wrong, or null.
extern "C" const char* launch(const Entry* entry, const Entry* copy, unsigned blocks, unsigned size,
                              const Word* values) {
    const unsigned used = blocks > 1 ? 2 : 1;
    for (unsigned number = 0; number < used; ++number) {
        if (!teams[number].size && !start_team(number, size)) return "the host has too few threads";
        if (teams[number].size != size) return "all launches on threads need one block size";
    }
    teams[0].kernel = entry, teams[1].kernel = copy, grid_size = blocks, arguments = values;
    for (int start_then_end = 0; start_then_end < 2; ++start_then_end)
        for (unsigned number = 0; number < used; ++number) pthread_barrier_wait(&teams[number].gate);
    return nullptr;
}

}  // namespace simulator
