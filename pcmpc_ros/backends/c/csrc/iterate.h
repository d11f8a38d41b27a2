/* The operations on the iterate. One that moves it evaluates it, and gives the residual. */

#define FADING 0.98 /* of a motion's memory, in a step */
#define LEAST_MOVE 0.1 /* of the tolerance: a plan that moves on by less is not worth a shift */
#define HAIR 1e-15 /* of an input's terms: by so much, rounding may carry it past its bound */

static void move(Series *to, const Series *from, const Series *by, int count, double length) {
    FOR(i, count) FOR_BLOCKS(k) PUT(to[i], k, AT(from[i], k) + length * AT(by[i], k));
}

/* A model may be undefined a hair beyond an input's bound. */
static void pull_inside_bounds(Workspace *ws) {
    FOR(c, NHARD) if (IS_BOUND[c]) FOR_BLOCKS(k) {
        Series *input = &ws->point.w[NX + LIMITED_INPUT[c]];
        const vec u = AT(*input, k), change = AT(ws->direction.w[NX + LIMITED_INPUT[c]], k);
        const vec beyond = AT(ws->expected[c], k) + HAIR * (vec_magnitude(u) + vec_magnitude(change));
        PUT(*input, k, u - (double)LIMITED_SIDE[c] * only(stages_before(HORIZON, k) & (beyond > 0), beyond));
    }
}

APART double step_from(Workspace *ws, const Point *from, double length) {
    Point *z = &ws->point;
    move(z->w, from->w, ws->direction.w, NW, length);
    move(z->costate, from->costate, ws->direction.costate, NX, length);
    move(z->multiplier, from->multiplier, ws->direction.multiplier, NC, length);
    if (length == 1) pull_inside_bounds(ws);
    return evaluate(ws);
}

APART double step_to_solution(Workspace *ws, int outcome) {
    if (settle(ws, outcome) != SETTLED) return INFINITY;
    complete_costates(ws);
    return step_from(ws, &ws->point, 1);
}

/* Rows that end one stage early repeat their last real value. */
static inline void shift_series(Series *series, int ends_early) {
    if (ends_early) series->at[HORIZON] = series->at[HORIZON - 1];
    const double last = series->at[HORIZON];
    FOR_BLOCKS(k) PUT(*series, k, pick(stages_before(HORIZON, k), AT(*series, k + 1), AT(*series, k)));
    series->at[HORIZON] = last;
}

/* One wild reading does not count, and old motions fade. */
static inline void remember_motion(Figures *f) {
    f->memory = larger(FADING * f->memory, smaller(f->motion, f->last_motion));
    f->last_motion = f->motion;
}

/* Moves one stage on, with the parameters that `moving` marks, and expects the new first state. */
APART void shift(Workspace *ws, const char *moving) {
    Point *z = &ws->point;
    FOR(i, NW) shift_series(&z->w[i], i >= NX);
    FOR(i, NX) shift_series(&z->costate[i], 0);
    FOR(c, NC) if (!IS_TERMINAL[c]) shift_series(&z->multiplier[c], HAS_INPUT[c]);
    FOR(c, NC) z->multiplier[c].at[HAS_INPUT[c] ? HORIZON : 0] = 0;
    if (moving) FOR(i, NSTATED) if (moving[i]) shift_series(&ws->parameters[i], 0);
    FOR(i, NX) ws->state[i] = z->w[i].at[0];
    ws->figures.is_ahead = 1;
}

/* Whether the plant has just moved as planned, and the plan moves on by enough to matter. */
static int follows_plan(Workspace *ws) {
    double from_last = 0, from_expected = 0, ahead = 0;
    FOR(i, NPLANT) {
        const double *planned = ws->point.w[i].at, weight = ws->steepness[i] * ws->steepness[i];
        const double a = ws->state[i] - ws->outlook[0][i], b = ws->state[i] - ws->outlook[1][i];
        from_last += weight * a * a;
        from_expected += weight * b * b;
        ahead += weight * (planned[1] - planned[0]) * (planned[1] - planned[0]);
        ws->outlook[0][i] = planned[0];
        ws->outlook[1][i] = planned[1];
    }
    const double least = LEAST_MOVE * ws->figures.tolerance * ws->figures.size * ws->figures.size;
    return from_expected < 0.5 * from_last && ahead > least;
}

/* Outside the paper's mode, full steps make do with a rough Hessian where the exact one is dear. */
static void pose_for_step(Workspace *ws) {
    linearize(ws, 1, ws->figures.is_scaled);
    guess_active_set(ws);
}

static void pose(Workspace *ws, double curvature) {
    linearize(ws, curvature, 0);
    guess_active_set(ws);
}

/* Adds this multiple of `metric` to the subproblem's Hessian, and guesses the active set anew. */
static void damp(Workspace *ws, double damping) {
    FOR(i, NW) ws->damping[i] = damping * ws->metric[i];
    ws->factored_from = HORIZON + 1;
    guess_active_set(ws);
}

/* The paper's prediction for the state, from the factorisation. */
static double predict(Workspace *ws) {
    const int affine = ws->figures.is_scaled;
    if (affine && ws->solved_from) solve_springs_backward(ws);
    solve_forward(ws, affine);
    return step_to_solution(ws, check_springs(ws, affine));
}

/* A Newton step with the last linearisation, from an iterate that has been evaluated. */
static double refine(Workspace *ws) {
    keep_active_set(ws);
    return step_to_solution(ws, solve_subproblem(ws));
}

/* Where a pivot is not positive, it takes none, and the residual is infinite. */
static double newton_step(Workspace *ws) {
    pose_for_step(ws);
    return step_to_solution(ws, solve_subproblem(ws));
}

/* Along the subproblem's solution. Returns the change of the merit that it predicts. */
static double begin_search(Workspace *ws) {
    complete_costates(ws);
    ws->origin = ws->point;
    memcpy(ws->origin_defect, ws->defect, sizeof ws->defect);
    return weigh_errors(ws);
}

/* Sets every stage to the state and these inputs, and forgets the multipliers. */
APART void start_from(Workspace *ws, const double *inputs) {
    memset(&ws->point, 0, sizeof ws->point);
    FOR(i, NW) FOR(k, STRIDE) ws->point.w[i].at[k] = i < NX ? ws->state[i] : inputs[i - NX];
}

/* What the violations cost at their prices, from this constraint on. */
APART double penalty(const Workspace *ws, int first_row) {
    double sum = 0;
    for (int c = first_row; c < NC; c++) {
        /* Their own prices are only meant never to be reached. */
        const double of_inputs = 2 * largest(&ws->point.multiplier[c], HORIZON + 1);
        FOR(k, HORIZON + 1) {
            const double g = ws->constraint[c].at[k], broken = IS_EQUALITY[c] ? fabs(g) : larger(g, 0);
            const double cost = (IS_ON_INPUTS[c] ? of_inputs : ws->price[c].at[k]) * broken;
            sum += isnan(cost) ? 0 : cost;
        }
    }
    return sum;
}

APART void forget_scales(Workspace *ws) {
    Figures *f = &ws->figures;
    FOR(i, NW) ws->typical[i] = ws->steepness[i] = ws->metric[i] = 1;
    FOR(i, NW) FOR(k, HORIZON + 1) ws->variance[i].at[k] = 1;
    FOR(c, NC) FOR(k, HORIZON + 1) ws->price[c].at[k] = INFINITY;
    f->input_range = INFINITY;
    f->range_share = 1;
    f->memory = f->last_motion = 0;
}
