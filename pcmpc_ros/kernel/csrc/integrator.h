/* One period of the dynamics, and its derivatives by the chain rule, for LANES stages at once. */

/* Advances x in place and fills the tape. With `tangent`, advances a change of x instead,
 * through the Jacobians on the tape. */
static ALWAYS_INLINE void
sweep_forward(Tape *tape, const vec *p, vec *restrict x, int tangent) {
    FOR(substep, SUBSTEPS) {
        vec slope[NPLANT], sum[NPLANT];
        UNROLLED FOR(i, NPLANT) slope[i] = splat(0), sum[i] = CARRY ? x[i] : splat(0);
        FOR(s, SLOPES) {
            Tape *entry = &tape[substep * SLOPES + s];
            vec at[NW];
            UNROLLED FOR(i, NW) at[i] = i < NPLANT && s ? x[i] + OFFSET[s] * slope[i] : x[i];
            UNROLLED FOR(i, NW) if (!tangent || CURVED[i])
                (tangent ? entry->tangent : entry->w)[i] = at[i];
            if (tangent) {
                UNROLLED FOR(i, NPLANT) slope[i] = splat(0);
                add_dynamics_times(entry->jacobian, at, slope);
            } else {
                model_dynamics(at, p, slope, entry->jacobian);
            }
            UNROLLED FOR(i, NPLANT) sum[i] += WEIGHT[s] * slope[i];
        }
        UNROLLED FOR(i, NPLANT) x[i] = sum[i];
    }
}

/* Turns a gradient with respect to the next plant state into one with respect to w, in place.
 * With `tangent`, gives that gradient's change along the tangent on the tape instead. */
static ALWAYS_INLINE void
sweep_backward(Tape *tape, vec *restrict gradient, int tangent) {
    for (int substep = SUBSTEPS - 1; substep >= 0; substep--) {
        vec after[NPLANT], through[NW];
        UNROLLED FOR(i, NPLANT) after[i] = gradient[i], gradient[i] = CARRY ? after[i] : splat(0);
        UNROLLED FOR(i, NW) through[i] = splat(0);
        for (int s = SLOPES - 1; s >= 0; s--) {
            Tape *entry = &tape[substep * SLOPES + s];
            vec adjoint[NPLANT];
            UNROLLED FOR(i, NPLANT) adjoint[i] = WEIGHT[s] * after[i] + OFFSET[s + 1] * through[i];
            UNROLLED FOR(i, NW) through[i] = splat(0);
            add_dynamics_transposed_times(entry->jacobian, adjoint, through);
            if (tangent) {
                add_dynamics_hessian_times(entry->hessian, entry->tangent, through);
            } else {
                UNROLLED FOR(i, NPLANT) entry->adjoint[i] = adjoint[i];
            }
            UNROLLED FOR(i, NW) gradient[i] += through[i];
        }
    }
}

/* Replaces the state in w by the next one. */
static __attribute__((noinline)) void advance(Tape *tape, const vec *p, vec *restrict w) {
    sweep_forward(tape, p, w, 0);
    FOR(i, NX - NPLANT) w[NPLANT + i] = w[NX + REMEMBERED[i]];
}

/* next = f(w), and gradient = the derivative of costate . f. `next` has room for NW. */
static void integrate(Tape *tape, const vec *w, const vec *p, const vec *costate,
                      vec *restrict next, vec *restrict gradient) {
    UNROLLED FOR(i, NW) next[i] = w[i], gradient[i] = i < NPLANT ? costate[i] : splat(0);
    advance(tape, p, next);
    sweep_backward(tape, gradient, 0);
    FOR(i, NX - NPLANT) gradient[NX + REMEMBERED[i]] += costate[NPLANT + i];
}
