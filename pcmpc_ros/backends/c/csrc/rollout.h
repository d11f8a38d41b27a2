/* Runs the model forward under the feedback law of the last factorisation. */

/* Holds the inputs in w inside their limits. Each lane holds the same stage. */
static inline void limit_inputs(Workspace *ws, vec *w, const vec *p) {
    vec at_zero[NW], g[2 * NC - NFIRM + 1], jacobian[CONSTRAINT_JACOBIAN_SIZE + 1];
    FOR(i, NW) at_zero[i] = i < NX ? w[i] : splat(0);
    model_constraints(at_zero, p, g, jacobian, ws->tape.scratch);
    FOR(c, NHARD) {
        vec *u = &w[NX + LIMITED_INPUT[c]];
        *u = (double)LIMITED_SIDE[c] * lesser((double)LIMITED_SIDE[c] * *u, -g[c]);
    }
}

/* The point is the plan to follow. Its defects become `kept` of the origin's. */
APART double roll_out(Workspace *ws, double kept) {
    Point *z = &ws->point;
    vec w[NW], p[NP];
    ALIGNED double off[NW];
    FOR(i, NX) w[i] = splat(ws->state[i]);
    for (int k = 0;; k++) {
        FOR(i, NX) {
            if (kept) w[i] -= kept * ws->origin_defect[i].at[k];
            off[i] = w[i][0] - z->w[i].at[k];
            z->w[i].at[k] = w[i][0];
        }
        if (k == HORIZON) return evaluate(ws);
        for (int j = NX; j < NW; j++) {
            off[j] = 0;
            FOR(i, j) off[j] -= ws->stage[k].factor[j].at[i] * off[i];
            w[j] = splat(z->w[j].at[k] + off[j]);
        }
        FOR(i, NP) p[i] = splat(ws->parameters[i].at[k]);
        if (NHARD) limit_inputs(ws, w, p);
        FOR(i, NU) z->w[NX + i].at[k] = w[NX + i][0];
        advance(&ws->tape, p, w, VALUES);
    }
}
