/* The gradient of the Lagrangian, and the residual. docs/method.md defines it. */

#define ROUNDING 4e-15
#define LARGE_MULTIPLIER 1e5 /* unscaled, the gradient's rounding grows with any above it */
#define STEADY_SHARE 0.01 /* of an input, which counts as motion even where the plan holds it still */

static inline void add_constraints(Workspace *ws, int k, const vec *w, vec *p, mask live,
                                   vec *gradient, Sums *sums) {
    vec g[2 * NC - NFIRM + 1], multiplier[NC + 1], reach[NC + 1], typical_reach[NC + 1];
    vec variance[NW], typical[NW], *rows = ws->new_rows[k / LANES];
    if (NCONES) turn_cones(ws, k, w, p, live, sums);
    model_constraints(w, p, g, rows, ws->tape.scratch);
    gather(ws->variance, NW, k, variance);
    UNROLLED FOR(i, NW) typical[i] = splat(ws->typical[i] * ws->typical[i]);
    UNROLLED FOR(c, NC) reach[c] = typical_reach[c] = splat(0);
    add_constraints_squares_times(rows, variance, reach);
    add_constraints_squares_times(rows, typical, typical_reach);
    for (int c = NLIMITS; c < NC; c++) {
        PUT(ws->constraint[c], k, only(live, g[c]));
        PUT(ws->price[c], k, splat(0));
        PUT(ws->point.multiplier[c], k, multiplier[c] = only(live, AT(ws->point.multiplier[c], k)));
    }
    UNROLLED FOR(c, NLIMITS) {
        if (c >= NFIRM) PUT(ws->price[c], k, greater(g[c + NC - NFIRM], splat(0)));
        const vec value = only(live, g[c]), price = AT(ws->price[c], k);
        const vec m = multiplier[c] = only(live, allowed(c, AT(ws->point.multiplier[c], k), price));
        const vec of_cone = only(AT(ws->firmness[c], k) > 0, 1 / AT(ws->firmness[c], k));
        const vec give = IS_OF_CONE[c] ? of_cone : reach[c] + LEAST_REACH * typical_reach[c];
        const vec firmness = only(live & (give > LEAST_GIVE), 1 / give);
        PUT(ws->point.multiplier[c], k, m);
        PUT(ws->constraint[c], k, value);
        PUT(ws->firmness[c], k, firmness);
        if (c >= NHARD && c < NFIRM) PUT(ws->reach[c], k, only(live, reach[c]));
        vec broken = breach(c, value);
        broken *= broken;
        if (ws->figures.is_scaled) {
            const vec change = allowed(c, m + value * firmness, price) - m;
            sums->primal += only(live, change * change * give);
            broken = only(broken > 0, broken / give);
        } else {
            const vec above = m - least_multiplier(c, price);
            const vec error = pick(value > 0, lesser(value, price - m),
                                   lesser(lesser(-value, above), -value * above));
            sums->primal += error * error;
            if (c >= NHARD) sums->multiplier = greater(sums->multiplier, vec_magnitude(m));
        }
        if (c >= NHARD && c < NFIRM) sums->violation = greater(sums->violation, broken);
    }
    add_constraints_transposed_times(rows, multiplier, gradient);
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

/* How far the plan moves its inputs, in their typical sizes. */
static inline double motion(const Workspace *ws) {
    vec most = {0};
    UNROLLED FOR(j, NU) {
        const double first = ws->point.w[NX + j].at[0];
        vec change = {0};
        FOR_BLOCKS(k) change = greater(
            change, only(stages_before(HORIZON, k), vec_magnitude(AT(ws->point.w[NX + j], k) - first)));
        most = greater(most, (change + STEADY_SHARE * fabs(first)) / ws->typical[NX + j]);
    }
    return lane_max(most);
}

/* It can linearise for a full step on the way, which saves a run of the model. */
APART double evaluate_and(Workspace *ws, int linearizes) {
    const Point *z = &ws->point;
    Figures *f = &ws->figures;
    const int is_scaled = f->is_scaled;
    Sums sums = {0};
    FOR(i, NX) {
        const double defect = ws->defect[i].at[0] = ws->state[i] - z->w[i].at[0];
        const double error = is_scaled ? defect * ws->steepness[i] : defect;
        sums.primal[0] += error * error;
    }
    FOR_BLOCKS(k) {
        const mask live = stages_before(HORIZON + 1, k), moving = stages_before(HORIZON, k);
        vec w[NW], p[NP], costate[NX], next[NW], gradient[NW], cost, cost_gradient[NW];
        vec magnitude = {0};
        gather(z->w, NW, k, w);
        gather(ws->parameters, NP, k, p);
        gather(z->costate, NX, k + 1, costate);
        integrate(&ws->tape, w, p, costate, next, gradient, linearizes ? JACOBIANS : VALUES);
        model_cost(w, p, &cost, cost_gradient, ws->tape.scratch);
        sums.cost += only(live, cost);
        UNROLLED FOR(i, NW) gradient[i] = only(moving, gradient[i]) + cost_gradient[i];
        UNROLLED FOR(i, NX) {
            const vec defect = only(moving, next[i] - AT(z->w[i], k + 1));
            const vec error = is_scaled ? defect * ws->steepness[i] : defect;
            const vec pull = AT(z->costate[i], k) * ws->typical[i];
            PUT(ws->defect[i], k + 1, defect);
            sums.primal += error * error;
            magnitude += pull * pull;
            gradient[i] -= AT(z->costate[i], k);
        }
        if (NC) add_constraints(ws, k, w, p, live, gradient, &sums);
        UNROLLED FOR(i, NW) {
            gradient[i] = only(live, gradient[i]);
            const vec error = is_scaled ? gradient[i] * ws->typical[i] : gradient[i];
            const vec value = w[i] * ws->steepness[i];
            sums.dual += error * error;
            magnitude += value * value;
            PUT(ws->cost_gradient[i], k, only(live, cost_gradient[i]));
        }
        sums.magnitude += only(live, magnitude);
        scatter(ws->gradient, NW, k, gradient);
        if (linearizes) linearize_block(ws, k, 1, is_scaled, 1);
    }
    if (linearizes) finish_linearizing(ws);
    f->cost = lane_sum(sums.cost);
    f->motion = motion(ws);
    const double used = f->range_share * (f->motion > f->memory ? f->motion : f->memory);
    const double least = ROUNDING / f->tolerance * sqrt(lane_sum(sums.magnitude)) + LEAST_NORM;
    f->size = used < f->input_range ? used : f->input_range;
    f->size = f->size > least ? f->size : least;
    /* Where a constraint gives way the multipliers grow with its price, and so does rounding. */
    const double scale = NC > NHARD && !is_scaled ? LARGE_MULTIPLIER / fmax(lane_max(sums.multiplier), LARGE_MULTIPLIER) : 1;
    const double unit = is_scaled ? f->size : 1;
    f->error = sqrt(lane_sum(sums.primal + scale * scale * sums.dual));
    const double residual = f->error / unit;
    ws->solved_from = HORIZON + 1;
    f->violation = NFIRM > NHARD ? sqrt(lane_max(sums.violation)) / unit : 0;
    limit_command(ws);
    return f->residual = isfinite(residual + f->cost + f->size) ? residual : INFINITY;
}

static inline double evaluate(Workspace *ws) { return evaluate_and(ws, 0); }
