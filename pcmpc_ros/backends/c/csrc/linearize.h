/* The stage matrices of the KKT system, but for the constraints' stiffness. */

/* Writes each lane of v to the same place in consecutive stages. */
static inline void distribute(double *first, int stages, vec v) {
    char *at = (char *)first;
    if (stages >= LANES) {
        UNROLLED FOR(lane, LANES) *(double *)(at + lane * sizeof(Stage)) = v[lane];
    } else {
        FOR(lane, stages) *(double *)(at + lane * sizeof(Stage)) = v[lane];
    }
}

/* Column j of the Jacobian by a tangent sweep, and of the Hessian by a sweep back. */
static inline void add_dynamics_column(Workspace *ws, int k, int j, int curved) {
    vec column[NW];
    UNROLLED FOR(i, NW) column[i] = splat(i == j);
    if (DRIVES[j] || !CARRY) sweep_forward(&ws->tape, NULL, column, TANGENT);
    UNROLLED FOR(i, NPLANT) if (IN_JACOBIAN[i * NW + j])
        distribute(&ws->stage[k].jacobian[i].at[j], HORIZON - k, column[i]);
    if (!curved || !CURVED[j]) return;
    UNROLLED FOR(i, NW) column[i] = splat(0);
    sweep_backward(&ws->tape, NULL, column, TANGENT);
    const mask moving = stages_before(HORIZON, k);
    UNROLLED FOR(i, NW) if (i >= j) ws->block_hessian[i * NW + j] += only(moving, column[i]);
}

/* Rough, it takes one point in the middle of each substep for all of them. */
static inline void find_curvature(Workspace *ws, const vec *p, int is_rough) {
    Entry *tape = ws->tape.entry;
    FOR(e, EVALUATIONS) {
        if (DEAR_HESSIAN && is_rough && e % SLOPES != SLOPES / 2) {
            memset(tape[e].hessian, 0, sizeof tape[e].hessian);
            continue;
        }
        vec adjoint[NPLANT];
        FOR(i, NPLANT) adjoint[i] = tape[e].adjoint[i];
        if (DEAR_HESSIAN && is_rough) FOR(s, SLOPES) if (s != SLOPES / 2)
            FOR(i, NPLANT) adjoint[i] += tape[e - SLOPES / 2 + s].adjoint[i];
        model_dynamics_hessian(tape[e].w, p, adjoint, tape[e].hessian, ws->tape.scratch);
    }
}

/* Most of the time no obstacle is touched, and then none adds curvature. */
static inline int has_curved_force(const vec *multiplier) {
    FOR(c, NC) if (IS_CURVED_ROW[c] && any(multiplier[c] != 0)) return 1;
    return 0;
}

/* The stages from k on. With `has_tape`, the tape holds their Jacobians for a curvature of one. */
APART void linearize_block(Workspace *ws, int k, double curvature, int is_rough, int has_tape) {
    const Point *z = &ws->point;
    vec w[NW], p[NP], costate[NX], multiplier[NC + 1], next[NW], gradient[NW];
    gather(z->w, NW, k, w);
    gather(ws->parameters, NP, k, p);
    gather(z->costate, NX, k + 1, costate);
    gather(z->multiplier, NC, k, multiplier);
    FOR(i, NX) costate[i] *= curvature;
    FOR(c, NC) multiplier[c] *= curvature;

    FOR(i, NW) FOR(j, i + 1) ws->block_hessian[i * NW + j] = splat(0);
    if (HAS_COST_HESSIAN && !has_curved_force(multiplier))
        model_cost_hessian(w, p, ws->block_hessian, ws->tape.scratch);
    else
        model_stage_hessian(w, p, multiplier, ws->block_hessian, ws->tape.scratch);
    if (k < HORIZON) {
        if (!has_tape) integrate(&ws->tape, w, p, costate, next, gradient, JACOBIANS);
        if (curvature != 0) find_curvature(ws, p, is_rough);
        FOR(j, NW) add_dynamics_column(ws, k, j, curvature != 0);
    }
    FOR(i, NW) FOR(j, i + 1) if (IN_HESSIAN[i * NW + j]) distribute(
        &ws->stage[k].hessian[i].at[j], HORIZON + 1 - k, ws->block_hessian[i * NW + j]);
    FOR(e, SQUARES_SIZE) PUT(ws->bare_hessian[e], k, ws->block_hessian[SQUARE_AT[e]]);
}

static void finish_linearizing(Workspace *ws) {
    memcpy(ws->rows, ws->new_rows, sizeof ws->rows);
    memset(ws->damping, 0, sizeof ws->damping);
    ws->factored_from = HORIZON + 1;
    FOR(k, HORIZON) FOR(r, NX - NPLANT) ws->stage[k].jacobian[NPLANT + r].at[NX + REMEMBERED[r]] = 1;
}

/* `curvature` scales the second derivatives of dynamics and constraints: 1 gives the exact
 * Hessian, 0 the Gauss-Newton one. Needs evaluate() at the same point. */
APART void linearize(Workspace *ws, double curvature, int is_rough) {
    FOR_BLOCKS(k) linearize_block(ws, k, curvature, is_rough, 0);
    finish_linearizing(ws);
}
