/* One period of the dynamics, and its derivatives by the chain rule, for LANES stages at once. */

#define NU (NW - NX)
#define EVALUATIONS (SUBSTEPS * SLOPES)

/* Here, longer unrolling gains a third of a step. On an arm it gains little, for a longer build. */
#if NW > 21 && NW <= 40
#undef UNROLLED
#define UNROLLED _Pragma("GCC unroll 40")
#endif

/* What a sweep is for. One for VALUES may leave no Jacobians on the tape. */
enum { VALUES, JACOBIANS, TANGENT };

/* What one evaluation of the dynamics leaves for the derivative sweeps. */
typedef struct {
    vec w[NW], adjoint[NPLANT], tangent[NW];
    vec jacobian[DYNAMICS_JACOBIAN_SIZE], hessian[DYNAMICS_HESSIAN_SIZE];
    vec factors[IS_IMPLICIT * NPLANT][NPLANT];
    mask swaps[IS_IMPLICIT * NPLANT][NPLANT];
    char is_swapped[IS_IMPLICIT * NPLANT][NPLANT];
} Entry;

/* `scratch` carries values between the pieces of a long function. */
typedef struct { Entry entry[EVALUATIONS]; vec scratch[SCRATCH_SIZE]; } Tape;

#if IS_IMPLICIT
#include "implicit.h"
#else
#include "explicit.h"
#endif

/* Replaces the state in w by the next one. */
APART void advance(Tape *tape, const vec *p, vec *restrict w, int how) {
    if (how == VALUES && DEAR_JACOBIAN) sweep_forward(tape, p, w, VALUES); else sweep_forward(tape, p, w, JACOBIANS);
    FOR(i, NX - NPLANT) w[NPLANT + i] = w[NX + REMEMBERED[i]];
}

/* next = f(w), and gradient = the derivative of costate . f. `next` has room for NW. */
static __attribute__((unused)) void integrate(Tape *tape, const vec *w, const vec *p, const vec *costate,
                      vec *restrict next, vec *restrict gradient, int how) {
    UNROLLED FOR(i, NW) next[i] = w[i], gradient[i] = i < NPLANT ? costate[i] : splat(0);
    advance(tape, p, next, how);
    if (how == VALUES && DEAR_JACOBIAN) sweep_backward(tape, p, gradient, VALUES); else sweep_backward(tape, p, gradient, JACOBIANS);
    FOR(i, NX - NPLANT) gradient[NX + REMEMBERED[i]] += costate[NPLANT + i];
}
