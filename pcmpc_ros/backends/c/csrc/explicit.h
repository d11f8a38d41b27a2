/* The sweeps through an explicit scheme, in which each slope builds on the one before. */

/* Advances x in place and fills the tape. For a TANGENT, advances a change of x instead,
 * through the Jacobians on the tape. */
static ALWAYS_INLINE void
sweep_forward(Tape *tape, const vec *p, vec *restrict x, int how) {
    const int tangent = how == TANGENT;
    FOR(substep, SUBSTEPS) {
        vec slope[NPLANT], sum[NPLANT];
        UNROLLED FOR(i, NPLANT) slope[i] = splat(0), sum[i] = CARRY ? x[i] : splat(0);
        FOR(s, SLOPES) {
            Entry *entry = &tape->entry[substep * SLOPES + s];
            vec at[NW];
            UNROLLED FOR(i, NW) at[i] = i < NPLANT && s ? x[i] + OFFSET[s] * slope[i] : x[i];
            UNROLLED FOR(i, NW) if (!tangent || CURVED[i])
                (tangent ? entry->tangent : entry->w)[i] = at[i];
            if (tangent) {
                UNROLLED FOR(i, NPLANT) slope[i] = splat(0);
                add_dynamics_times(entry->jacobian, at, slope);
#if DEAR_JACOBIAN
            } else if (how == VALUES) {
                model_slope(at, p, slope, tape->scratch);
#endif
            } else {
                model_dynamics(at, p, slope, entry->jacobian, tape->scratch);
            }
            UNROLLED FOR(i, NPLANT) sum[i] += WEIGHT[s] * slope[i];
        }
        UNROLLED FOR(i, NPLANT) x[i] = sum[i];
    }
}

/* Turns a gradient with respect to the next plant state into one with respect to w, in place.
 * For a TANGENT, gives that gradient's change along the tangent on the tape instead. */
static ALWAYS_INLINE void
sweep_backward(Tape *tape, const vec *p, vec *restrict gradient, int how) {
    const int tangent = how == TANGENT;
    for (int substep = SUBSTEPS - 1; substep >= 0; substep--) {
        vec after[NPLANT], through[NW];
        UNROLLED FOR(i, NPLANT) after[i] = gradient[i], gradient[i] = CARRY ? after[i] : splat(0);
        UNROLLED FOR(i, NW) through[i] = splat(0);
        for (int s = SLOPES - 1; s >= 0; s--) {
            Entry *entry = &tape->entry[substep * SLOPES + s];
            vec adjoint[NPLANT];
            UNROLLED FOR(i, NPLANT) adjoint[i] = WEIGHT[s] * after[i] + OFFSET[s + 1] * through[i];
            UNROLLED FOR(i, NW) through[i] = splat(0);
#if DEAR_JACOBIAN
            if (how == VALUES) model_pull(entry->w, p, adjoint, through, tape->scratch); else
#endif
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
