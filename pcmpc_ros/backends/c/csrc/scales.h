/* Each variable's typical size, in the problem's own terms. docs/method.md explains them. */

#define SAMPLES 8
#define ROOT_OF_12 3.4641016151377544 /* which gives scatter_value() a variance of one */
#define SAMPLE_VECS (SAMPLES / LANES)
#define MOST_GROWTH 1e4 /* of a variance, after the first quarter of the horizon */
#define SLOPE_SHARE 1e-3 /* of an input's slope over its range: a cost with less curvature is linear */
#define MOST_NOISE 100 /* times the first stage's variance, for an input that is cheap at a later one */
#define UNMOVED_SHARE 1e-3 /* of a state's own size: the typical one, where no input moves it */
#define LEAST_TYPICAL 1e-6 /* of a state's value, so that its rounding is no measure */
#define LEAST_PIVOT 1e-12 /* of an input's squared steepness: a pivot under it is rounding */
#define BOUNDED_SHARE 100 /* the problem's size is at most so many times the inputs' motion */
#define UNBOUNDED_SHARE 10 /* the same, where an input has no range */

/* Evenly spread between -0.5 and 0.5, and the same on every machine. */
static inline double scatter_value(unsigned index) {
    index = (index + 1) * 2654435761u;
    index = (index ^ index >> 15) * 2246822519u;
    return (index ^ index >> 13) / 4294967296.0 - 0.5;
}

static inline double input_range(const Workspace *ws, int u) {
    const double stated = ws->stated_size[NX + u];
    return stated ? stated : fmin(ws->upper[u] - ws->lower[u], 2 * HORIZON * ws->max_change[u]);
}

static inline double largest(const Series *series, int stages) {
    double most = 0;
    FOR(k, stages) most = fabs(series->at[k]) > most ? fabs(series->at[k]) : most;
    return most;
}

static inline double or_one(double value) { return value ? value : 1; }

/* Factorises the cost's own Hessian, with no constraint, or failing that its diagonal's size. */
static void factorize_cost(Workspace *ws) {
    ws->factored_from = HORIZON + 1;
    if (factorize(ws)) return;
    FOR(k, HORIZON + 1) FOR(i, NW) {
        Row *row = &ws->stage[k].hessian[i];
        const double diagonal = fabs(row->at[i]);
        *row = (Row){0};
        row->at[i] = diagonal;
    }
    ws->factored_from = HORIZON + 1;
    factorize(ws);
}

/* The curvature of the cost in each first input. Where the cost is all but linear in an input,
 * its slope over the input's range stands in. */
static void find_pivots(Workspace *ws, double *pivots) {
    for (int pass = 0;; pass++) {
        int is_floored = 0;
        factorize_cost(ws);
        FOR(u, NU) {
            double inverse = 0;
            for (int k = 0; k < HORIZON && inverse == 0; k++) inverse = ws->stage[k].inverse_pivot[u];
            pivots[u] = inverse > 0 ? 1 / inverse : 0;
        }
        if (pass) return;
        solve_backward(ws, ws->cost_gradient, HORIZON + 1);
        FOR(u, NU) {
            double slope = 0, range = input_range(ws, u);
            FOR(k, HORIZON) {
                double sum = ws->cost_gradient[NX + u].at[k];
                FOR(i, NX) sum += ws->stage[k].jacobian[i].at[NX + u] * ws->stage[k + 1].slope.at[i];
                slope = fmax(slope, fabs(sum));
            }
            if (!(range > 0 && range < INFINITY)) {
                if (pivots[u]) continue;
                range = or_one(largest(&ws->point.w[NX + u], HORIZON));
            }
            const double size = ws->figures.size > NO_SIZE ? ws->figures.size : 1;
            const double least = slope || pivots[u] ? (pivots[u] ? SLOPE_SHARE : 1) * slope / range : size * size / (range * range);
            if (least > pivots[u]) {
                ws->damping[NX + u] = least;
                is_floored = 1;
            }
        }
        if (!is_floored) return;
    }
}

/* Runs the linear model under its feedback law, with noise on the inputs of unit cost. */
static void sample_variances(Workspace *ws, const double *pivots) {
    vec w[NW][SAMPLE_VECS] = {{{0}}}, next[NX][SAMPLE_VECS];
    FOR(k, HORIZON + 1) {
        const Stage *stage = &ws->stage[k];
        if (k < HORIZON) FOR(u, NU) {
            const double inverse = stage->inverse_pivot[u];
            const double amplitude = sqrt(inverse > 0 ? fmin(inverse, MOST_NOISE / pivots[u]) : 1 / pivots[u]);
            FOR(s, SAMPLE_VECS) {
                vec value = {0};
                FOR(lane, LANES) value[lane] = ROOT_OF_12 * scatter_value((k * NU + u) * SAMPLES + s * LANES + lane);
                value *= amplitude;
                FOR(i, NX + u) value -= stage->factor[NX + u].at[i] * w[i][s];
                w[NX + u][s] = value;
            }
        }
        FOR(i, NW) {
            vec sum = {0};
            FOR(s, SAMPLE_VECS) sum += w[i][s] * w[i][s];
            ws->variance[i].at[k] = i < NX || k < HORIZON ? lane_sum(sum) / SAMPLES : 0;
        }
        if (k == HORIZON) return;
        FOR(i, NX) UNROLLED FOR(s, SAMPLE_VECS) next[i][s] = splat(0);
        FOR(j, NW) UNROLLED FOR(i, NX) UNROLLED FOR(s, SAMPLE_VECS)
            next[i][s] += stage->jacobian[i].at[j] * w[j][s];
        memcpy(w, next, sizeof next);
    }
}

/* Needs evaluate() at the same point. It leaves the factorisation that roll_out() uses. */
APART double rescale(Workspace *ws) {
    Figures *f = &ws->figures;
    ALIGNED double pivots[NU], typical[NW], steepness[NW], metric[NW];
    double sound = 0;
    linearize(ws, 0, 0);
    memset(ws->least_pivot, 0, sizeof ws->least_pivot);
    ws->is_lenient = 1;
    find_pivots(ws, pivots);
    ws->is_lenient = 0;
    sample_variances(ws, pivots);

    double size = fmin(f->input_range, fmax(f->size, sqrt(fabs(f->cost))));
    size = size > NO_SIZE && size < INFINITY ? size : 1;
    FOR(i, NW) {
        double *variance = ws->variance[i].at, sum = 0, curvature = 0;
        const double most = MOST_GROWTH * largest(&ws->variance[i], HORIZON / 4 + 2);
        FOR(k, HORIZON + 1) sum += variance[k] = most > 0 && variance[k] > most ? most : variance[k];
        if (i < NX) FOR(k, HORIZON + 1) curvature = fmax(curvature, fabs(ws->stage[k].factor[i].at[i]));
        typical[i] = sqrt(sum / (HORIZON + 1));
        steepness[i] = sqrt(curvature);
        sound += sum + curvature;
        if (i < NX && typical[i] == 0)
            typical[i] = curvature ? UNMOVED_SHARE / steepness[i] : UNMOVED_SHARE * or_one(largest(&ws->point.w[i], HORIZON + 1)) / size;
        metric[i] = fmin(i < NX ? curvature : INFINITY, 1 / (typical[i] * typical[i]));
        const double rounding = LEAST_TYPICAL * largest(&ws->point.w[i], HORIZON + 1) / size;
        steepness[i] = fmax(steepness[i], 1 / (i < NX ? fmax(typical[i], rounding) : typical[i]));
        if (i < NX && ws->stated_size[i]) steepness[i] = fmax(steepness[i], size / ws->stated_size[i]);
        sound += typical[i] + steepness[i];
    }
    if (isfinite(sound)) {
        const double before = motion(ws);
        memcpy(ws->typical, typical, sizeof typical);
        memcpy(ws->steepness, steepness, sizeof steepness);
        memcpy(ws->metric, metric, sizeof metric);
        const double ratio = before > 0 ? motion(ws) / before : 0;
        f->memory *= ratio;
        f->last_motion *= ratio;
    } else {
        FOR(i, NW) FOR(k, HORIZON + 1) ws->variance[i].at[k] = ws->typical[i] * ws->typical[i];
    }
    f->input_range = INFINITY;
    f->range_share = BOUNDED_SHARE;
    FOR(u, NU) {
        const double range = input_range(ws, u) / ws->typical[NX + u];
        if (range > 0) f->input_range = fmin(f->input_range, range);
        if (range == INFINITY) f->range_share = UNBOUNDED_SHARE;
        ws->least_pivot[u] = LEAST_PIVOT * ws->steepness[NX + u] * ws->steepness[NX + u];
    }
    ws->factored_from = HORIZON + 1;
    return evaluate(ws);
}
