/* The gradient of the Lagrangian and its norm, the residual. */

#define REACH 0.1 /* the least multiplier, as a share of the one that its slack implies */

/* Splits v into a - b with a * b = barrier and both positive, without cancellation. */
static inline void split(vec v, double barrier, vec *a, vec *b) {
    const vec large = 0.5 * (vec_magnitude(v) + vec_sqrt(v * v + 4 * barrier));
    const vec small = barrier / large;
    *a = pick(v > 0, large, small);
    *b = pick(v > 0, small, large);
}

/* Smoothed complementarity: multiplier + g decides whether a constraint is slack, holds,
 * or gives way. So a full Newton step can change the active set. */
static inline void settle_constraint(Point *z, const Figures *f, int c, int k, vec g) {
    const vec v = load(z->multiplier[c].at + k) + g;
    vec multiplier, slack;
    if (c < NHARD) {
        split(v, f->barrier, &multiplier, &slack);
    } else {
        const mask low = v < 0.5 * f->penalty;
        vec near, gap;
        split(pick(low, v, f->penalty - v), f->barrier, &near, &gap);
        const vec far = f->penalty - near, far_gap = f->barrier / far;
        multiplier = pick(low, near, far);
        slack = pick(low, gap, far_gap);
        store(z->headroom[c].at + k, pick(low, far, near));
        store(z->excess[c].at + k, pick(low, far_gap, gap));
    }
    store(z->multiplier[c].at + k, multiplier);
    store(z->slack[c].at + k, slack);
}

/* Interior point: the slack and the excess are the best for this g, and the multiplier keeps
 * within reach of the value that they imply. Returns the constraint's share of the merit. */
static inline vec barrier_constraint(Point *z, const Figures *f, int c, int k, vec g, vec *error) {
    vec multiplier = load(z->multiplier[c].at + k), slack, excess = {0};
    if (c < NHARD) {
        slack = greater(-g, splat(f->least_slack));
        multiplier = greater(multiplier, REACH * f->barrier / slack);
    } else {
        const double width = f->barrier / f->penalty;
        split(g, width * width, &excess, &slack);
        excess += width, slack += width;
        const vec least = REACH * f->barrier / slack, least_headroom = REACH * f->barrier / excess;
        vec headroom = load(z->headroom[c].at + k);
        const mask low = multiplier < least, high = ~low & (headroom < least_headroom);
        multiplier = pick(low, least, pick(high, f->penalty - least_headroom, multiplier));
        headroom = pick(high, least_headroom, pick(low, f->penalty - least, headroom));
        store(z->headroom[c].at + k, headroom);
        store(z->excess[c].at + k, excess);
        *error = vec_magnitude(excess * headroom - f->barrier);
    }
    store(z->multiplier[c].at + k, multiplier);
    store(z->slack[c].at + k, slack);
    *error = greater(*error, vec_magnitude(slack * multiplier - f->barrier));
    return f->penalty * excess - f->barrier * vec_log(c < NHARD ? slack : slack * excess);
}

typedef struct { vec primal, dual, violation, price, merit, off_centre, steepness; } Sums;

static inline void add_constraints(Workspace *ws, int k, const vec *w, const vec *p, mask live,
                                   int mode, vec *gradient, Sums *sums) {
    Point *z = &ws->point;
    vec g[NC + 1], multiplier[NC + 1], *jacobian = ws->constraint_jacobian[k / LANES];
    model_constraints(w, p, g, jacobian);
    FOR(c, NC) {
        g[c] = pick(live, g[c], splat(-1));
        store(ws->constraint[c].at + k, g[c]);
        if (mode == ACTIVE_SET) settle_constraint(z, &ws->figures, c, k, g[c]);
        if (mode == INTERIOR) {
            vec off_centre = {0};
            sums->merit += only(live, barrier_constraint(z, &ws->figures, c, k, g[c], &off_centre));
            sums->off_centre = greater(sums->off_centre, only(live, off_centre));
        }
        const vec m = multiplier[c] = load(z->multiplier[c].at + k);
        const vec outside = c < NHARD ? g[c] : lesser(g[c], load(z->headroom[c].at + k));
        const vec error = pick(g[c] > 0, outside, lesser(lesser(-g[c], m), -g[c] * m));
        sums->primal += only(live, error * error);
        if (c >= NHARD) sums->violation = greater(sums->violation, g[c]);
        if (c >= NHARD) sums->price = greater(sums->price, only(live, m));
    }
    add_constraints_transposed_times(jacobian, multiplier, gradient);
}

/* The first input, held to its rate limit and then to its bounds. */
static void limit_command(Workspace *ws) {
    FOR(i, NU) ws->command[i] = ws->point.w[NX + i].at[0];
    FOR(r, NX - NPLANT) {
        const double last = ws->state[NPLANT + r], change = ws->max_change[REMEMBERED[r]];
        double *u = &ws->command[REMEMBERED[r]];
        *u = *u < last - change ? last - change : *u > last + change ? last + change : *u;
    }
    FOR(i, NU) {
        const double u = ws->command[i];
        ws->command[i] = u < ws->lower[i] ? ws->lower[i] : u > ws->upper[i] ? ws->upper[i] : u;
    }
}

static double evaluate(Workspace *ws, int mode) {
    const Point *z = &ws->point;
    Figures *f = &ws->figures;
    Sums sums = {0};
    FOR(i, NX) {
        const double defect = ws->defect[i].at[0] = ws->state[i] - z->w[i].at[0];
        sums.primal[0] += defect * defect;
    }
    FOR_BLOCKS(k) {
        const mask live = stages_before(HORIZON + 1, k), moving = stages_before(HORIZON, k);
        vec w[NW], p[NP], costate[NX], next[NW], gradient[NW], cost, cost_gradient[NW];
        gather(z->w, NW, k, w);
        gather(ws->parameters, NP, k, p);
        gather(z->costate, NX, k + 1, costate);
        integrate(ws->tape, w, p, costate, next, gradient);
        model_cost(w, p, &cost, cost_gradient);
        sums.merit += only(live, cost);
        UNROLLED FOR(i, NW) gradient[i] = only(moving, gradient[i]) + cost_gradient[i];
        UNROLLED FOR(i, NX) {
            const vec defect = only(moving, next[i] - load(z->w[i].at + k + 1));
            store(ws->defect[i].at + k + 1, defect);
            sums.primal += defect * defect;
            gradient[i] -= load(z->costate[i].at + k);
        }
        if (NC) add_constraints(ws, k, w, p, live, mode, gradient, &sums);
        UNROLLED FOR(i, NW) {
            gradient[i] = only(live, gradient[i]);
            sums.dual += gradient[i] * gradient[i];
        }
        scatter(ws->gradient, NW, k, gradient);
        if (mode == INTERIOR) scatter(ws->cost_gradient, NW, k, cost_gradient);
        if (NC) FOR(i, NW)
            sums.steepness = greater(sums.steepness, only(live, vec_magnitude(cost_gradient[i])));
    }
    f->merit = lane_sum(sums.merit);
    f->violation = NC > NHARD ? lane_max(sums.violation) : 0;
    if (NC) f->cost_steepness = lane_max(sums.steepness);
    /* Where a constraint gives way the multipliers grow with the penalty, and so does rounding. */
    const double scale = NC > NHARD ? 1e5 / fmax(lane_max(sums.price), 1e5) : 1;
    const double residual = sqrt(lane_sum(sums.primal + scale * scale * sums.dual));
    if (mode == INTERIOR)
        f->barrier_error = fmax(lane_max(sums.off_centre), 0.1 * scale * sqrt(lane_sum(sums.dual)));
    limit_command(ws);
    return f->residual = isfinite(residual) && isfinite(f->merit) ? residual : INFINITY;
}
