/* Runs the plain C of a design called "small" on QEMU's Cortex-M4 board, with no C library.
 * Through semihosting it reads in.bin, and writes snr.bin, triggers.bin and counts.bin. */
#include "small_core.h"

#define BLOCK 16
#define SYSTICK ((volatile uint32_t *)0xe000e010) /* control, reload, current */
enum { OPEN = 1, WRITE = 5, READ = 6, EXIT = 0x18, FINISHED = 0x20026, FAILED = 0x20023 };

small_state state;
static small_complex snr[SMALL_MAX_ROWS(BLOCK) * SMALL_TEMPLATES];

static uint32_t ask_host(uint32_t operation, const void *arguments)
{
    register uint32_t r0 __asm__("r0") = operation;
    register const void *r1 __asm__("r1") = arguments;

    __asm__ volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

static uint32_t call(uint32_t operation, uint32_t first, uint32_t second, uint32_t third)
{
    const uint32_t arguments[3] = {first, second, third};

    return ask_host(operation, arguments);
}

#define OPEN_FILE(name, mode) call(OPEN, (uint32_t)name, mode, sizeof name - 1)

static void fault(void)
{
    ask_host(EXIT, (void *)FAILED);
}

void start(void)
{
    const uint32_t input = OPEN_FILE("in.bin", 1), output = OPEN_FILE("snr.bin", 5);
    const uint32_t triggers = OPEN_FILE("triggers.bin", 5);
    int32_t words[BLOCK];
    int64_t counts[3];
    uint32_t bytes, ticks = 0;
    small_trigger found;

    SYSTICK[1] = 0xffffff;
    SYSTICK[0] = 5; /* count the processor's clock */
    small_init(&state);
    while ((bytes = sizeof words - call(READ, input, (uint32_t)words, sizeof words)) > 0) {
        const uint32_t before = SYSTICK[2];
        const size_t rows = small_process(&state, words, bytes / 4, snr);

        ticks += (before - SYSTICK[2]) & 0xffffff;
        call(WRITE, output, (uint32_t)snr, rows * SMALL_TEMPLATES * sizeof *snr);
        while (small_next_trigger(&state, &found)) {
            const int64_t fields[] = {(int64_t)found.sample, found.template_number, found.snr.re,
                                      found.snr.im, found.chisq};

            call(WRITE, triggers, (uint32_t)fields, sizeof fields);
        }
    }
    counts[0] = state.status.saturated;
    counts[1] = (int64_t)state.status.gated;
    counts[2] = ticks;
    call(WRITE, OPEN_FILE("counts.bin", 5), (uint32_t)counts, sizeof counts);
    ask_host(EXIT, (void *)FINISHED);
}

/* The top of the board's RAM, then reset, NMI and hard fault. */
__attribute__((section(".vectors"), used)) static void (*const vectors[])(void) = {
    (void (*)(void))0x20400000, start, fault, fault,
};
