/* `vec`: as many doubles as one vector register holds. */
#include <math.h>
#include <stddef.h>
#include <string.h>

#if (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__) || defined(__ASSOCIATIVE_MATH__)
#error "the solver must see NaN, and round as written: compile it without -ffast-math"
#endif

#if defined(LANES) /* to measure the memory for another processor */
#elif defined(__AVX512F__)
#define LANES 8
#define GLIBC_VECTOR(arguments, name) _ZGVeN8##arguments##_##name
#elif defined(__AVX2__)
#define LANES 4
#define GLIBC_VECTOR(arguments, name) _ZGVdN4##arguments##_##name
#elif defined(__SSE2__) || defined(__aarch64__)
#define LANES 2
#else
#define LANES 1
#endif

typedef double vec __attribute__((vector_size(LANES * sizeof(double))));
typedef long long mask __attribute__((vector_size(LANES * sizeof(double))));
typedef unsigned long long bits __attribute__((vector_size(LANES * sizeof(double))));

#define ALWAYS_INLINE inline __attribute__((always_inline))
/* Inlined at each call, these would only slow the build. */
#define APART static __attribute__((noinline, unused))
#ifndef ACROSS_FILES
#define ACROSS_FILES __attribute__((visibility("hidden")))
#endif
#define COUNT(array) ((int)(sizeof(array) / sizeof *(array)))
#define FOR(i, count) for (int i = 0; i < (count); i++)
/* For each array of doubles on the stack. To copy one by wide moves, gcc 12 plans a realigned frame,
 * then drops the plan and the padding with it, but keeps its aligned stores: in a leaf function's
 * red zone they fault. An alignment that we ask for ourselves cannot be dropped. */
#define ALIGNED _Alignas(64)
/* For short loops over a model's sizes: unrolled, their sparsity tests fold away. */
#define UNROLLED _Pragma("GCC unroll 16")

static inline double larger(double a, double b) { return b > a ? b : a; }
static inline double smaller(double a, double b) { return b < a ? b : a; }
static inline double clip(double a, double least, double most) { return smaller(larger(a, least), most); }

static inline vec splat(double value) { return value - (vec){0}; }
static inline vec load(const double *from) { vec v; memcpy(&v, from, sizeof v); return v; }
static inline void store(double *to, vec v) { memcpy(to, &v, sizeof v); }
static inline vec pick(mask m, vec a, vec b) { return (vec)((m & (mask)a) | (~m & (mask)b)); }
static inline vec only(mask m, vec a) { return (vec)(m & (mask)a); }
static inline vec lesser(vec a, vec b) { return pick(b < a, b, a); }
static inline vec greater(vec a, vec b) { return pick(b > a, b, a); }

static inline double lane_sum(vec v) {
    double sum = 0;
    UNROLLED FOR(lane, LANES) sum += v[lane];
    return sum;
}

static inline double lane_max(vec v) {
    double most = v[0];
    UNROLLED FOR(lane, LANES) most = v[lane] > most ? v[lane] : most;
    return most;
}

static inline int any(mask m) {
    long long found = 0;
    UNROLLED FOR(lane, LANES) found |= m[lane];
    return found != 0;
}
