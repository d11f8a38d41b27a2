/* The Newton direction in all unknowns. */

/* Folds the constraints' own equations into the gradient. */
static void condense_gradient(Workspace *ws) {
    const Point *z = &ws->point;
    const double barrier = ws->figures.barrier;
    FOR_BLOCKS(k) {
        vec gradient[NW], pull[NC + 1];
        gather(ws->gradient, NW, k, gradient);
        FOR(c, NC) {
            vec offset = load(ws->constraint[c].at + k) + barrier / load(z->multiplier[c].at + k);
            if (c >= NHARD) offset -= barrier / load(z->headroom[c].at + k);
            store(ws->offset[c].at + k, offset);
            pull[c] = load(ws->stiffness[c].at + k) * offset;
        }
        add_constraints_transposed_times(ws->constraint_jacobian[k / LANES], pull, gradient);
        scatter(ws->condensed, NW, k, gradient);
    }
}

/* Leaves the change of each constraint's value in the direction's slack. */
static void expand_multipliers(Workspace *ws, int affine) {
    Point *d = &ws->direction;
    FOR_BLOCKS(k) {
        const mask live = stages_before(HORIZON + 1, k);
        vec w[NW], change[NC + 1];
        gather(d->w, NW, k, w);
        FOR(c, NC) change[c] = splat(0);
        add_constraints_times(ws->constraint_jacobian[k / LANES], w, change);
        scatter(d->slack, NC, k, change);
        FOR(c, NC) {
            const vec total = affine ? change[c] + load(ws->offset[c].at + k) : change[c];
            store(d->multiplier[c].at + k, only(live, load(ws->stiffness[c].at + k) * total));
        }
    }
}

static void newton_direction(Workspace *ws) {
    if (NC) condense_gradient(ws);
    solve_backward(ws, NC ? ws->condensed : ws->gradient);
    solve_forward(ws, 1);
    if (NC) expand_multipliers(ws, 1);
}

/* The derivative of the interior point's merit along the direction. */
static double merit_slope(const Workspace *ws) {
    const Point *d = &ws->direction;
    vec slope = {0};
    FOR_BLOCKS(k) {
        vec sum = {0};
        FOR(i, NW) sum += load(ws->cost_gradient[i].at + k) * load(d->w[i].at + k);
        FOR(c, NC)
            sum += ws->figures.barrier * load(d->slack[c].at + k) / load(ws->point.slack[c].at + k);
        slope += only(stages_before(HORIZON + 1, k), sum);
    }
    return lane_sum(slope);
}
