/* Times the float resonator kernel of a design called "bns", in turns with a loop that reaches the
 * processor's peak rate of multiply-adds. It prints the GFLOPS of each, the fraction of vector
 * lanes that hold a filter, and the vector width in bits. speed.py compiles and runs it. */
#define _POSIX_C_SOURCE 200809L
#include "vector/bns_engine.h"

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#define ROUNDS 4001
#define ACCUMULATORS 12 /* They are independent, so no multiply-add waits for another. */
#define TURNS 10000

static double seconds(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static int compare_times(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static double median(double *times)
{
    qsort(times, ROUNDS, sizeof *times, compare_times);
    return times[ROUNDS / 2];
}

static __attribute__((noinline)) void multiply_and_add(lanes *kept, lanes times, lanes plus)
{
    lanes values[ACCUMULATORS];

    memcpy(values, kept, sizeof values);
    for (int turn = 0; turn < TURNS; turn++) {
        UNROLLED for (int k = 0; k < ACCUMULATORS; k++) {
            values[k] = values[k] * times + plus;
        }
    }
    memcpy(kept, values, sizeof values);
}

int main(int argc, char **argv)
{
    static double kernel[ROUNDS], peak[ROUNDS], input[BLOCK];
    static lanes values[ACCUMULATORS];
    const bns_options options = {.threshold = 5.5, .threads = 1};
    bns_vector *engine = bns_vector_open(&options);
    double updates = 0, slots = 0;

    (void)argv;
    for (int round = 0; round < ROUNDS; round++) {
        double start;

        for (unsigned i = 0; i < BLOCK; i++) {
            input[i] = 3e-22 * (rand() / (double)RAND_MAX - 0.5);
        }
        bns_begin_block(engine, input, BLOCK);
        bns_need_samples(engine);
        start = seconds();
        for (unsigned level = 0; level < LEVELS; level++) {
            bns_run_bundles(engine, engine->parts, level);
        }
        kernel[round] = seconds() - start;
        start = seconds();
        multiply_and_add(values, splat(0.5f * (word)argc), splat((word)argc));
        peak[round] = seconds() - start;
    }
    for (unsigned level = 0; level < LEVELS; level++) {
        const uint32_t first = bns_levels[level].first_group, groups = BNS_CHAINS * bns_rings[level].groups;

        updates += (double)(bns_first_filters[first + groups] - bns_first_filters[first]) * (BLOCK >> level);
        for (size_t k = 0; k < engine->parts->bundle_count[level]; k++) {
            slots += (double)engine->parts->bundles[level][k].pairs * PAIR * LANES * (BLOCK >> level);
        }
    }
    printf("%f %f %f %d\n", 12e-9 * updates / median(kernel), 2e-9 * TURNS * ACCUMULATORS * LANES / median(peak),
           updates / slots, 8 * VECTOR_BYTES);
    return 0;
}
