/* For when full Newton steps fail: the same steps, damped and with a line search. */

#define FIRST_SCALINGS 3 /* steps: sizes change most at the start */
#define SCALING_INTERVAL 4
#define DEAR 100.0 /* times the first prices, so that the cost cannot lead away from what is feasible */
#define NEAR_RESIDUAL 0.1
#define POOR_STEPS 2 /* after which Gauss-Newton is given up */
/* The line search: lengths of a step, and the share of the predicted gain that it must make. */
#define SHORT_STEP 0.3
#define VERY_SHORT_STEP 0.1
#define SHORTEST_STEP 1e-3
#define LEAST_GAIN 0.01
#define MERIT_ROUNDING 1e-13
/* Damping that short steps bring: where it starts and how it grows, after a short one and a very
 * short one. Full steps take it away again. */
#define SOME_DAMPING 0.01
#define SOME_GROWTH 3
#define MORE_DAMPING 0.1
#define MORE_GROWTH 10
#define EASING 5
#define STALLING_DAMPING 1e8
/* Damping that makes the Hessian positive. With none to start from, the search takes longer strides. */
#define LEAST_TRIED 1e-3
#define MOST_TRIED 1e20
#define DAMPING_STRIDE 3
#define FIRST_DAMPING_STRIDE 8
#define DAMPING_MARGIN 1.5
#define POOR_LENGTH 0.5 /* a Gauss-Newton step that the line search cuts to less is poor */

APART int reprice(Workspace *ws, int pricing, int is_dear) {
    if (NFIRM == NHARD) return 0;
    const int has_changed = set_prices(ws, pricing);
    if (is_dear) for (int c = NHARD; c < NFIRM; c++) if (!IS_ON_INPUTS[c])
        FOR(k, HORIZON + 1) ws->price[c].at[k] *= DEAR;
    evaluate(ws);
    return has_changed;
}

APART int is_solved(Solver *s, double damping) {
    s->effort.factorizations++;
    damp(&s->ws, damping);
    return settle(&s->ws, solve_subproblem(&s->ws)) != INDEFINITE;
}

/* Returns the curvature that it used: 1 for the exact Hessian, 0 for Gauss-Newton's, -1 for none. */
static int find_direction(Solver *s, int may_flatten, double least_damping) {
    Recovery *r = &s->recovery;
    for (int curvature = 1; curvature >= !may_flatten; curvature--) {
        linearize(&s->ws, curvature, 0);
        if (is_solved(s, least_damping)) return curvature;
        r->met_negative_curvature = 1;
    }
    double damping = larger(larger(2 * least_damping, r->damping / DAMPING_STRIDE), LEAST_TRIED);
    while (damping < MOST_TRIED && !is_solved(s, damping)) damping *= r->damping ? DAMPING_STRIDE : FIRST_DAMPING_STRIDE;
    if (!(damping < MOST_TRIED)) return -1;
    /* With barely enough, the matrix is nearly singular and the step leaps wildly. */
    r->damping = damping;
    return is_solved(s, DAMPING_MARGIN * damping) || is_solved(s, damping) ? !may_flatten : -1;
}

/* Near a solution, a good step may open defects that cost more than it gains, and that running the
 * model closes only by breaking a constraint. A second solve keeps both. */
static double step_and_refine(Workspace *ws) {
    if (step_from(ws, &ws->origin, 1) == INFINITY) return INFINITY;
    ws->searched = ws->direction;
    const double residual = refine(ws);
    ws->direction = ws->searched;
    return residual;
}

static int is_good(const Workspace *ws, double residual, double ceiling, double near_enough) {
    return residual < INFINITY && (ws->figures.error < near_enough || merit(ws) <= ceiling);
}

/* Returns the length of the step that it took. */
static double search_line(Workspace *ws, double lowest_error) {
    const double slope = smaller(begin_search(ws), 0), first = merit(ws);
    const int is_near = NC > 0 && ws->figures.residual < NEAR_RESIDUAL;
    double length = 1;
    while (length >= SHORTEST_STEP) {
        const double ceiling = first + MERIT_ROUNDING * fabs(first) + LEAST_GAIN * length * slope;
        const double near_enough = length == 1 ? lowest_error / 2 : 0;
        if (is_good(ws, step_from(ws, &ws->origin, length), ceiling, near_enough)) return length;
        /* A step along a curved valley opens defects. Running the model closes them again. */
        if (is_good(ws, roll_out(ws, 1 - length), ceiling, near_enough)) return length;
        if (length == 1 && is_near && is_good(ws, step_and_refine(ws), ceiling, near_enough)) return length;
        length /= 2;
    }
    ws->point = ws->origin;
    evaluate(ws);
    return 0;
}

/* Descends from the iterate. A Hessian that is not positive is damped. With `may_flatten`,
 * Gauss-Newton's is tried first, which often leads to another minimum. `is_dear` puts the
 * constraints before the cost from the first step. */
APART Status solve_by_descent(Solver *s, int may_flatten, int pricing, int is_dear) {
    Workspace *ws = &s->ws;
    const Figures *f = &ws->figures;
    if (evaluate(ws) == INFINITY) return MODEL_UNDEFINED;
    memset(ws->defect_weight, 0, sizeof ws->defect_weight);
    FOR(c, NC) memset(&ws->violation_weight[c], 0, sizeof(Series));
    s->recovery.damping = 0;
    double least_damping = 0, lowest = INFINITY;
    for (int count = 0, poor_steps = 0;; count++) {
        if (count < FIRST_SCALINGS || count % SCALING_INTERVAL == 0 || f->residual <= f->tolerance) {
            rescale(ws);
            reprice(ws, pricing, is_dear);
        }
        if (f->residual <= f->tolerance) {
            if (f->violation <= f->tolerance || !reprice(ws, RAISE, 0)) return CONVERGED;
            pricing = LIMIT;
            is_dear = 0;
            lowest = INFINITY;
        }
        const Status reason = exhausted(&s->effort);
        if (reason != NO_STATUS) return reason;
        s->effort.corrections++;
        const int curvature = find_direction(s, may_flatten && poor_steps < POOR_STEPS, least_damping);
        if (curvature < 0) return MODEL_UNDEFINED;
        const double before = f->error, length = search_line(ws, lowest = smaller(lowest, before));
        /* Gauss-Newton crawls where the curvature that it leaves out matters. */
        poor_steps += !curvature && (length < POOR_LENGTH || (f->residual < NEAR_RESIDUAL && f->error > before / 2));
        if (length == 1) {
            least_damping = least_damping < SOME_DAMPING ? 0 : least_damping / EASING;
        } else if (length < SHORT_STEP) {
            if (least_damping > STALLING_DAMPING) return STALLED;
            least_damping = length < VERY_SHORT_STEP ? larger(MORE_GROWTH * least_damping, MORE_DAMPING)
                                                     : larger(SOME_GROWTH * least_damping, SOME_DAMPING);
        }
    }
}
