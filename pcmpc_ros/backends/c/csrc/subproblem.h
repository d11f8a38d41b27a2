/* The quadratic subproblem. Each constraint acts as a spring: its multiplier is
 * force + stiffness * (its change). One that holds is rigid, and any other has no stiffness. */

#define SPRING_SLACK 0.03 /* of the tolerance, so that the springs' error leaves room for the rest */

/* A rigid spring still yields a little, by as much as its multiplier differs from `expected`. */
static inline void set_spring(Workspace *ws, int c, int k, mask rigid, vec expected, vec otherwise) {
    const vec stiffness = only(rigid, RIGIDITY * AT(ws->firmness[c], k));
    PUT(ws->stiffness[c], k, stiffness);
    PUT(ws->force[c], k, pick(rigid, expected + stiffness * AT(ws->constraint[c], k), otherwise));
}

/* The iterate's multiplier and value together say whether a constraint is slack, holds or gives way. */
APART void guess_active_set(Workspace *ws) {
    set_cone_springs(ws);
    FOR(c, NLIMITS) FOR_BLOCKS(k) {
        const vec price = AT(ws->price[c], k);
        const vec v = AT(ws->point.multiplier[c], k) + AT(ws->constraint[c], k) * AT(ws->firmness[c], k);
        set_spring(ws, c, k, (v > least_multiplier(c, price)) & (v < price), AT(ws->point.multiplier[c], k), allowed(c, v, price));
    }
}

/* For a new iterate under the old factorisation. */
APART void keep_active_set(Workspace *ws) {
    set_cone_springs(ws);
    FOR(c, NLIMITS) FOR_BLOCKS(k) {
        const vec stiffness = AT(ws->stiffness[c], k);
        const vec held = AT(ws->point.multiplier[c], k) + stiffness * AT(ws->constraint[c], k);
        const vec force = allowed(c, AT(ws->force[c], k), AT(ws->price[c], k));
        PUT(ws->force[c], k, pick(stiffness > 0, held, force));
    }
}

/* Brings the stiffness into the stages' Hessians, and factorises from the last that changed. */
APART int factorize_springs(Workspace *ws) {
    if (NC) FOR_BLOCKS(k) {
        vec stiffness[NC + 1], entries[SQUARES_SIZE + 1];
        mask changed = stages_before(ws->factored_from, k);
        UNROLLED FOR(c, NC) {
            stiffness[c] = AT(ws->stiffness[c], k);
            changed |= stiffness[c] != AT(ws->factored_stiffness[c], k);
        }
        int last = -1;
        FOR(lane, LANES) if (changed[lane] && k + lane <= HORIZON) last = k + lane;
        if (last < 0) continue;
        if (last >= ws->factored_from) ws->factored_from = last + 1;
        scatter(ws->factored_stiffness, NC, k, stiffness);
        gather(ws->bare_hessian, SQUARES_SIZE, k, entries);
        add_constraints_squared(ws->rows[k / LANES], stiffness, entries);
        UNROLLED FOR(e, SQUARES_SIZE) distribute(
            &ws->stage[k].hessian[SQUARE_AT[e] / NW].at[SQUARE_AT[e] % NW], HORIZON + 1 - k, entries[e]);
    }
    return factorize(ws);
}

/* Folds the springs' forces into the gradient, and solves backwards from the last that changed. */
APART void solve_springs_backward(Workspace *ws) {
    int end = ws->solved_from;
    ws->solved_from = 0;
    if (NC) FOR_BLOCKS(k) {
        vec gradient[NW], pull[NC + 1];
        mask changed = {0};
        gather(ws->gradient, NW, k, gradient);
        UNROLLED FOR(c, NC) pull[c] = AT(ws->force[c], k) - AT(ws->point.multiplier[c], k);
        add_constraints_transposed_times(ws->rows[k / LANES], pull, gradient);
        if (k + LANES > end) UNROLLED FOR(i, NW) changed |= gradient[i] != AT(ws->condensed[i], k);
        FOR(lane, LANES) if (changed[lane] && k + lane >= end && k + lane <= HORIZON) end = k + lane + 1;
        scatter(ws->condensed, NW, k, gradient);
    }
    solve_backward(ws, NC ? ws->condensed : ws->gradient, end);
}

/* The constraints' values and multipliers at the end of the direction. Returns whether they
 * agree with the springs, well within the tolerance. */
APART int check_springs(Workspace *ws, int affine) {
    Point *d = &ws->direction;
    const double slack = SPRING_SLACK * ws->figures.tolerance * ws->figures.size;
    mask wrong = {0};
    if (NC) FOR_BLOCKS(k) {
        const mask live = stages_before(HORIZON + 1, k);
        vec w[NW], change[NC + 1];
        gather(d->w, NW, k, w);
        UNROLLED FOR(c, NC) change[c] = splat(0);
        add_constraints_times(ws->rows[k / LANES], w, change);
        UNROLLED FOR(c, NC) {
            const vec now = AT(ws->point.multiplier[c], k), firmness = AT(ws->firmness[c], k);
            const vec start = affine ? AT(ws->force[c], k) : now;
            const vec multiplier = only(live, start + AT(ws->stiffness[c], k) * change[c]);
            const vec value = only(live, AT(ws->constraint[c], k) + change[c]);
            const vec v = multiplier + value * firmness;
            const vec error = allowed(c, v, AT(ws->price[c], k)) - multiplier;
            if (c < NLIMITS) wrong |= error * error > slack * slack * firmness;
            PUT(d->multiplier[c], k, multiplier - now);
            PUT(ws->expected[c], k, value);
        }
        complete_cone_multipliers(ws, k);
    }
    FOR(lane, LANES) if (wrong[lane]) return 0;
    return 1;
}

enum { INDEFINITE = -1, UNSETTLED, SETTLED };

APART int solve_subproblem(Workspace *ws) {
    if (!factorize_springs(ws)) return INDEFINITE;
    solve_springs_backward(ws);
    solve_forward(ws, 1);
    return check_springs(ws, 1);
}

/* Frees what pulls the wrong way, and makes rigid what has gone past its limit. Returns how many. */
static int switch_active_set(Workspace *ws) {
    vec count = {0};
    FOR(c, NLIMITS) FOR_BLOCKS(k) {
        const vec price = AT(ws->price[c], k), least = least_multiplier(c, price);
        const vec multiplier = AT(ws->point.multiplier[c], k) + AT(ws->direction.multiplier[c], k);
        const vec push = AT(ws->expected[c], k) * AT(ws->firmness[c], k);
        const mask was = AT(ws->stiffness[c], k) > 0, high = multiplier > 0.5 * (least + price);
        const mask stays = (multiplier > least) & (multiplier < price);
        const mask rigid = (was & stays) | (~was & ((high & (push < 0)) | (~high & (push > 0))));
        set_spring(ws, c, k, rigid, multiplier, pick(high, price, least));
        count += only(rigid ^ was, splat(1));
    }
    return lane_sum(count);
}
