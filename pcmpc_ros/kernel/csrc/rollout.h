/* The line search's trial: the model, run forward under the direction's feedback law. */

#define SLACK_KEPT 0.01

/* Holds the inputs in w inside their limits. Each lane holds the same stage, k. */
static inline void limit_inputs(const Workspace *ws, int k, vec *w, const vec *p) {
    vec at_zero[NW], g[NC + 1], jacobian[CONSTRAINT_JACOBIAN_SIZE + 1];
    FOR(i, NW) at_zero[i] = i < NX ? w[i] : splat(0);
    model_constraints(at_zero, p, g, jacobian);
    FOR(c, NHARD) {
        const vec most = -g[c] - SLACK_KEPT * ws->origin.slack[c].at[k];
        vec *u = &w[NX + LIMITED_INPUT[c]];
        *u = (double)LIMITED_SIDE[c] * lesser((double)LIMITED_SIDE[c] * *u, most);
    }
}

/* Each defect of the origin shrinks to 1 - length of its size. */
static void roll_out(Workspace *ws, double length) {
    const Point *from = &ws->origin;
    vec w[NW], p[NP];
    FOR(i, NX) w[i] = splat(ws->state[i]);
    for (int k = 0;; k++) {
        const Stage *stage = &ws->stage[k];
        FOR(i, NX) {
            w[i] -= (1 - length) * ws->origin_defect[i].at[k];
            ws->point.w[i].at[k] = w[i][0];
        }
        if (k == HORIZON) return;
        for (int j = NX; j < NW; j++) {
            double u = from->w[j].at[k] - length * stage->slope.at[j];
            FOR(i, j) u -= stage->factor[j].at[i] * (w[i][0] - from->w[i].at[k]);
            w[j] = splat(u);
        }
        FOR(i, NP) p[i] = splat(ws->parameters[i].at[k]);
        if (NHARD) limit_inputs(ws, k, w, p);
        FOR(i, NU) ws->point.w[NX + i].at[k] = w[NX + i][0];
        advance(ws->tape, p, w);
    }
}
