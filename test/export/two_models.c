/* Drives two exported controllers by lines of text, on a stack that shows how much of it was used.
 *
 * A line is a model's number, a command and its numbers. Each answer is a status and any input. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "first.h"
#include "second.h"

#define PAINT 0xA5

static _Alignas(4096) unsigned char stack[1 << 22];
static char command[16], name[200];
static double numbers[1000], input[100];
static int status, inputs;
static unsigned char *top;

/* The controller moves after each call, to places of every alignment. */
#define SERVE(m, M)                                                                  \
    static void *serve_##m(void *unused) {                                           \
        static unsigned char room[2][sizeof(m##_controller) + 64];                   \
        static unsigned calls;                                                       \
        m##_controller *c = (m##_controller *)(room[calls % 2] + 7 * calls % 64);    \
        top = (unsigned char *)__builtin_frame_address(0);                           \
        if (!strcmp(command, "init")) m##_init(c);                                   \
        if (!strcmp(command, "reset")) m##_reset(c);                                 \
        if (!strcmp(command, "prepare")) m##_prepare(c);                             \
        if (!strcmp(command, "set")) status = m##_set_parameter(c, name, *numbers);  \
        if (!strcmp(command, "preview")) status = m##_set_preview(c, name, numbers); \
        if (!strcmp(command, "guess")) status = m##_set_guess(c, numbers, NULL);     \
        if (!strcmp(command, "step")) status = m##_step(c, numbers, input), inputs = M##_INPUTS; \
        calls++;                                                                     \
        memcpy(room[calls % 2] + 7 * calls % 64, c, sizeof *c);                      \
        memset(c, 0xFF, sizeof *c);                                                  \
        return unused;                                                               \
    }

SERVE(first, FIRST)
SERVE(second, SECOND)

int main(void) {
    const long stated[] = {FIRST_STACK_BYTES, SECOND_STACK_BYTES};
    int model, count;
    while (scanf("%d %15s %199s %d", &model, command, name, &count) == 4) {
        pthread_t thread;
        pthread_attr_t attributes;
        for (int i = 0; i < count; i++) if (scanf("%lf", &numbers[i]) != 1) return 2;
        status = inputs = 0;
        memset(stack, PAINT, sizeof stack);
        pthread_attr_init(&attributes);
        pthread_attr_setstack(&attributes, stack, sizeof stack);
        if (pthread_create(&thread, &attributes, model ? serve_second : serve_first, NULL)) return 3;
        pthread_join(thread, NULL);
        const unsigned char *deepest = stack;
        while (*deepest == PAINT) deepest++;
        printf("%s %.3f", first_status_name((first_status)status), (double)(top - deepest) / (double)stated[model]);
        for (int i = 0; i < inputs; i++) printf(" %.17g", input[i]);
        printf("\n");
        fflush(stdout);
    }
    return 0;
}
