/* First iterates: the plan that stays put, plans that swing, and one that the user has guessed. */

#define FITS 3     /* of inputs to guessed states */
#define RIDGE 1e-8 /* of the squared slopes, so that an input with no effect stays */

static const double FIRST_INPUTS[] = {0, 0.1, -0.1}; /* the model may be undefined at the very nominal input */

/* An input's, or 1 where it has none. */
static inline double range_of(const Workspace *ws, int u) {
    return ws->upper[u] - ws->lower[u] < INFINITY ? ws->upper[u] - ws->lower[u] : 1;
}

/* The nominal input within its bounds, moved by this share of its size. */
APART void first_input(const Solver *s, double aside, double *input) {
    const Workspace *ws = &s->ws;
    FOR(u, NU) {
        const double first = clip(s->feed.nominal_input[u], ws->lower[u], ws->upper[u]);
        input[u] = clip(first + aside * (first != 0 ? fabs(first) : range_of(ws, u)), ws->lower[u], ws->upper[u]);
    }
}

/* Those that are on a bound go to the middle of their range. Returns whether any moved. */
APART int centre(const Workspace *ws, double *input) {
    int has_moved = 0;
    FOR(u, NU) {
        const double range = ws->upper[u] - ws->lower[u], before = input[u];
        if (range < INFINITY) input[u] += before <= ws->lower[u] ? range / 2 : before >= ws->upper[u] ? -range / 2 : 0;
        has_moved |= input[u] != before;
    }
    return has_moved;
}

/* The size of a large change of the inputs, even where the plan is at rest. */
static double large_change(const Figures *f) {
    const double size = larger(f->size, sqrt(fabs(f->cost) / HORIZON));
    return smaller(size > NO_SIZE ? size : 1, f->input_range);
}

static void find_first_scales(Workspace *ws) {
    evaluate(ws);
    ws->figures.size = 0; /* it is in no unit yet */
    rescale(ws);
}

/* The inputs swing round these by a share of their size. With none, the plan stays put. */
static void place_swing(Workspace *ws, const double *inputs, double swing, int half_waves) {
    start_from(ws, inputs);
    forget_scales(ws);
    find_first_scales(ws);
    if (!swing) return;
    const double size = swing * large_change(&ws->figures);
    FOR(k, HORIZON + 1) {
        const double wave = cos(TURN / 2 * half_waves * k / HORIZON);
        FOR(u, NU) ws->point.w[NX + u].at[k] += (u % 2 ? -size : size) * ws->typical[NX + u] * wave;
    }
    roll_out(ws, 0);
}

/* A Gauss-Newton step of one stage's inputs, towards its next state. */
APART void fit_inputs(Workspace *ws, int k) {
    ALIGNED double system[NU][NU + 1] = {{0}}, slope[NU + 1];
    double trace = 0, pull = 0;
    FOR(i, NPLANT) {
        FOR(u, NU) slope[u] = ws->stage[k].jacobian[i].at[NX + u] * range_of(ws, u);
        slope[NU] = ws->defect[i].at[k + 1];
        FOR(u, NU) FOR(j, NU + 1) system[u][j] += slope[u] * slope[j];
    }
    FOR(u, NU) {
        trace += system[u][u];
        pull += fabs(system[u][NU]);
    }
    if (!(trace > 0 && isfinite(trace + pull))) return;
    FOR(u, NU) system[u][u] += RIDGE * trace;
    FOR(u, NU) FOR(row, NU) if (row != u) {
        const double ratio = system[row][u] / system[u][u];
        FOR(j, NU + 1) system[row][j] -= ratio * system[u][j];
    }
    FOR(u, NU) {
        double *input = &ws->point.w[NX + u].at[k];
        *input = clip(*input - system[u][NU] / system[u][u] * range_of(ws, u), ws->lower[u], ws->upper[u]);
    }
}

static void run_model(Workspace *ws) {
    Series *plan = ws->point.w;
    FOR(k, HORIZON) {
        vec w[NW], p[NP];
        FOR(i, NW) w[i] = splat(plan[i].at[k]);
        spread_stage(ws, k, p);
        advance(&ws->tape, p, w, VALUES);
        FOR(i, NX) plan[i].at[k + 1] = w[i][0];
    }
}

/* With no states, it runs the model. With no inputs, it fits them to the states. */
static void place_plan(Workspace *ws, const Series *plan, int has_states, int has_inputs, double *first) {
    Series *w = ws->point.w;
    centre(ws, first);
    start_from(ws, first);
    forget_scales(ws);
    if (has_states) FOR(i, NPLANT) memcpy(w[i].at + 1, plan[i].at + 1, HORIZON * sizeof(double));
    if (has_inputs) {
        FOR(u, NU) FOR(k, HORIZON) w[NX + u].at[k] = clip(plan[NX + u].at[k], ws->lower[u], ws->upper[u]);
    } else FOR(count, FITS) {
        evaluate(ws);
        linearize(ws, 0, 0);
        FOR(k, HORIZON) fit_inputs(ws, k);
    }
    FOR(r, NX - NPLANT) memcpy(w[NPLANT + r].at + 1, w[NX + REMEMBERED[r]].at, HORIZON * sizeof(double));
    if (!has_states) run_model(ws);
    find_first_scales(ws);
}
