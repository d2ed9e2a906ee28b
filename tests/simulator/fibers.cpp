// Runs a grid on one host thread. A CUDA thread keeps a stack of its own only while it waits at a barrier.
#include <stdint.h>

#include "cuda.h"

#if defined(__x86_64__) && defined(__linux__)

// swapcontext makes a system call for the signal mask, which would be nearly all of the run time.
using Context = void*;
extern "C" __attribute__((visibility("hidden"))) void switch_context(Context* from, Context* to);
asm(R"(
    .pushsection .text
switch_context:
    .irp register, rbx, rbp, r12, r13, r14, r15
    push %\register
    .endr
    mov %rsp, (%rdi)
    mov (%rsi), %rsp
    .irp register, r15, r14, r13, r12, rbp, rbx
    pop %\register
    .endr
    ret
    .popsection
)");

static void make_context(Context* context, char* stack, size_t size, void (*start)()) {
    // From the top: a null return address for `start`, `start` itself, and the six registers.
    void** top = (void**)(stack + size);
    top[-1] = nullptr;
    top[-2] = (void*)start;
    *context = top - 8;
}

#else

#include <ucontext.h>

using Context = ucontext_t;
static void switch_context(Context* from, Context* to) { swapcontext(from, to); }

static void make_context(Context* context, char* stack, size_t size, void (*start)()) {
    getcontext(context);
    context->uc_stack.ss_sp = stack;
    context->uc_stack.ss_size = size;
    makecontext(context, start, 0);
}

#endif

namespace simulator {
namespace {

// Not a multiple of the page size, so that the tops of the stacks fall in different cache sets.
constexpr size_t STACK_BYTES = (128 << 10) + 320;

struct Thread {
    Position position;
    Context context;
    unsigned shuffles;
};

struct Barrier {
    unsigned arrived;
    Thread* waiting[MOST_THREADS];
};

alignas(16) char stacks[MOST_THREADS][STACK_BYTES];
Thread threads[MOST_THREADS], *current;
// A lane can be one shuffle ahead of another, so shuffles use two sets of words in turn.
Word words[2][MOST_THREADS];
Barrier block_barrier, warp_barriers[MOST_THREADS / WARP];
Thread* ready[MOST_THREADS];
unsigned ready_count, started, finished, stacks_used;

Context launcher, discarded;
Position block;
const Entry* kernel;
const Word* arguments;
const char* fault;

void run_threads();

void leave(Context* from) {
    if (ready_count && !fault) {
        current = ready[--ready_count];
        switch_context(from, &current->context);
    } else if (started < block.block_size.x && !fault) {
        static Context fresh;
        make_context(&fresh, stacks[stacks_used++], STACK_BYTES, run_threads);
        switch_context(from, &fresh);
    } else {
        switch_context(from, &launcher);
    }
}

void run_threads() {
    while (started < block.block_size.x) {
        current = &threads[started];
        current->position = block;
        current->position.thread.x = started++;
        current->shuffles = 0;
        kernel->run(arguments);
        ++finished;
    }
    leave(&discarded);
}

void wait(Barrier& barrier, unsigned count) {
    if (barrier.arrived + 1 < count) {
        barrier.waiting[barrier.arrived++] = current;
        return leave(&current->context);
    }
    while (barrier.arrived) ready[ready_count++] = barrier.waiting[--barrier.arrived];
}

}  // namespace

const Position* position() { return &current->position; }

void fail(const char* what) {
    fault = what;
    leave(&discarded);
    abort();
}

void synchronise_block() { wait(block_barrier, block.block_size.x); }

const Word* exchange(unsigned mask, Word word) {
    if (mask != ~0u) fail("only shuffles of a whole warp are simulated");
    const unsigned thread = current->position.thread.x;
    Word* set = words[current->shuffles++ % 2];
    set[thread] = word;
    wait(warp_barriers[thread / WARP], WARP);
    return set + thread / WARP * WARP;
}

// Returns what went wrong, or null. Blocks run from last to first, as CUDA promises no order.
extern "C" const char* launch(const Entry* entry, unsigned blocks, unsigned size, const Word* values) {
    kernel = entry, arguments = values, fault = nullptr;
    block_barrier.arrived = 0;
    for (Barrier& barrier : warp_barriers) barrier.arrived = 0;
    for (unsigned number = blocks; number-- > 0 && !fault;) {
        block = {{0, 0, 0}, {number, 0, 0}, {size, 1, 1}, {blocks, 1, 1}};
        ready_count = started = finished = stacks_used = 0;
        kernel->poison_shared_memory();
        leave(&launcher);
        if (!fault && finished < size) fault = "some threads wait at a barrier or shuffle that others never reach";
    }
    return fault;
}

}  // namespace simulator
