/* With no operating system: steps through the states of run.h, and reports by semihosting.
 * Each line has a step's status, the timer's ticks and the input's bits. The last has the stack's depth. */
#include <stdint.h>
#include <string.h>

#include "cartpole.h"
#include "run.h"

#define COPROCESSOR_ACCESS (*(volatile uint32_t *)0xE000ED88)
#define TIMER ((volatile uint32_t *)0x40000000) /* control, value and reload. It counts down */
#define PAINTED_BYTES 65536
#define PAINT 0xA5
enum { WRITE_TEXT = 0x04, EXIT = 0x18, FINISHED = 0x20026, FAILED = 0x20023 };

extern unsigned char data_start[], data_end[], data_image[], zero_start[], zero_end[], stack_top[];
static cartpole_controller controller;

static void ask_host(uint32_t what, uintptr_t argument) {
    register uint32_t r0 __asm__("r0") = what;
    register uintptr_t r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
}

static void say(uint64_t number, char end) {
    char text[18] = {[16] = end};
    for (int i = 15; i >= 0; i--, number >>= 4) text[i] = "0123456789abcdef"[number & 15];
    ask_host(WRITE_TEXT, (uintptr_t)text);
}

static __attribute__((noinline)) void control(void) {
    volatile unsigned char *top = __builtin_frame_address(0), *deepest = top - PAINTED_BYTES;
    for (int i = 0; i < PAINTED_BYTES - 256; i++) deepest[i] = PAINT;
    TIMER[2] = TIMER[1] = UINT32_MAX, TIMER[0] = 1;
    cartpole_init(&controller);
    for (unsigned k = 0; k < sizeof STATES / sizeof *STATES; k++) {
        union { double value; uint64_t bits; } input;
        const uint32_t began = TIMER[1];
        const cartpole_status status = cartpole_step(&controller, STATES[k], &input.value);
        const uint32_t ticks = began - TIMER[1];
        say(status, ' '), say(ticks, ' '), say(input.bits, '\n');
    }
    while (*deepest == PAINT) deepest++;
    say((uint64_t)(top - deepest), '\n');
}

static void start(void) {
    COPROCESSOR_ACCESS |= 0xFU << 20; /* the floating-point unit */
    __asm__ volatile("dsb\n isb" ::: "memory");
    memcpy(data_start, data_image, (size_t)(data_end - data_start));
    memset(zero_start, 0, (size_t)(zero_end - zero_start));
    control();
    ask_host(EXIT, FINISHED);
}

static void fault(void) { ask_host(EXIT, FAILED); }

__attribute__((section(".vectors"), used)) static const struct {
    unsigned char *stack;
    void (*handlers[3])(void);
} VECTORS = {stack_top, {start, fault, fault}};
