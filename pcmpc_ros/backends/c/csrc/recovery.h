/* Gets back to a minimum: from the iterate at hand if it can, and from cold if it must. */

/* The inputs swing by a share of their size, through a number of half waves. */
typedef struct { int may_flatten; double swing; int half_waves, is_central; } Guess;

static const Guess STAYING = {1, 0, 0, 0};
/* On its bound an input may switch the others off, as a time step of zero does. */
static const Guess CENTRAL_GUESSES[] = {{1, 0.3, 1, 1}, {1, -0.3, 1, 1}};
/* For a problem that is not convex, and then for one in which a constraint still gives way. */
static const Guess OTHER_GUESSES[] = {{1, 1, 1, 0}, {1, -1, 1, 0}, {0, 0, 0, 0}};
static const Guess LAST_GUESSES[] = {{1, 0.3, 0, 0}, {1, -0.3, 0, 0}, {1, 0.3, 2, 0}, {1, -0.3, 2, 0}};
static const double NUDGES[] = {0.01, 0.03, 0.1, 1}; /* of the inputs' size */

#define MOST_FOR_A_GUESS 100 /* corrections */
#define MOST_FOR_THE_ONLY 300
#define MOST_ATTEMPTS 1000000 /* so that their count cannot overflow */
#define TELLING_NUDGE 2
#define NEARLY_DONE 0.1      /* a residual */
#define FAR_DEARER 30        /* times the cost of staying put */
#define FAR_WORSE 10         /* times its violation */
#define LEAST_CURVATURE 1e-8 /* a valley that is flat but for rounding counts as a minimum */

APART int is_minimum(Solver *s) {
    s->effort.factorizations++;
    linearize(&s->ws, 1, 0);
    damp(&s->ws, LEAST_CURVATURE);
    return solve_subproblem(&s->ws) != INDEFINITE;
}

APART Status descend(Solver *s, int may_flatten, int pricing, int is_dear) {
    Workspace *ws = &s->ws;
    const Figures *f = &ws->figures;
    double saddle = INFINITY;
    FOR(count, COUNT(NUDGES)) {
        const Status status = solve_by_descent(s, may_flatten, pricing, is_dear);
        if (status != CONVERGED || is_minimum(s)) return status;
        const int is_level = fabs(saddle - f->cost) < f->tolerance * f->size * f->size;
        if (count == TELLING_NUDGE && is_level) return status; /* there is nothing to gain along it */
        saddle = f->cost;
        /* Break the symmetry that holds the iterate on a saddle, the same way every time. */
        const double size = NUDGES[count] * large_change(f);
        FOR(i, NW) FOR(k, HORIZON)
            ws->point.w[i].at[k] += size * ws->typical[i] * NUDGE_PATTERN[(i * HORIZON + k) % NUDGE_SIZE];
    }
    return STALLED;
}

static int is_nearly_done(const Figures *f) { return f->residual < NEARLY_DONE && f->violation <= f->tolerance; }

/* A descent that stalls in a flat valley has still found a plan, unlike one that sticks on a saddle. */
static Status unless_nearly_done(const Figures *f, Status status) {
    return status == STALLED && is_nearly_done(f) && f->residual > f->tolerance ? ITERATION_LIMIT : status;
}

APART Status from_guess(Solver *s, Guess guess, int most) {
    Effort *effort = &s->effort;
    const int limit = effort->limit;
    Status status = MODEL_UNDEFINED;
    if (effort->corrections + most < limit) effort->limit = effort->corrections + most;
    FOR(count, COUNT(FIRST_INPUTS)) {
        ALIGNED double first[NU];
        first_input(s, FIRST_INPUTS[count], first);
        if (guess.is_central) centre(&s->ws, first);
        place_swing(&s->ws, first, guess.swing, guess.half_waves);
        /* A first guess may be too unlike the solution to say what a fair price is. */
        status = descend(s, guess.may_flatten, RESET, guess.is_central);
        if (status != MODEL_UNDEFINED || guess.swing) break;
    }
    effort->limit = limit;
    return unless_nearly_done(&s->ws.figures, status);
}

static inline int is_wanting(const Solver *s, Status status) {
    return status != CONVERGED || s->ws.figures.violation > s->ws.figures.tolerance;
}

static double rounded(double value, int digits) {
    if (value == 0 || !isfinite(value)) return value;
    const double unit = pow(10, floor(log10(fabs(value))) - digits + 1);
    return rint(value / unit) * unit;
}

typedef struct { double rank[4]; } Score;

/* A descent that is nearly done, and keeps the constraints, beats one that gave them up. */
APART Score score_of(const Workspace *ws, Status status) {
    const Figures *f = &ws->figures;
    const double violation = larger(f->violation, f->tolerance);
    const int is_fit = status == CONVERGED || is_nearly_done(f);
    /* Mirror images differ only by rounding, which should not choose between them. */
    const double cost = rounded(f->cost + penalty(ws, NFIRM), 6);
    return (Score){{!is_fit, is_fit ? rounded(violation, 1) : f->residual, status != CONVERGED, cost}};
}

static int is_better(Score a, Score b) {
    FOR(i, COUNT(a.rank)) if (a.rank[i] != b.rank[i]) return a.rank[i] < b.rank[i];
    return 0;
}

/* These two set the iterate and its prices aside, and bring them back. */
APART void keep_as_best(Solver *s) {
    s->recovery.best = s->ws.point;
    FOR(c, NC) s->recovery.best_price[c] = s->ws.price[c];
}

APART void return_to_best(Solver *s) {
    s->ws.point = s->recovery.best;
    FOR(c, NC) s->ws.price[c] = s->recovery.best_price[c];
    evaluate(&s->ws);
}

/* Descends from a guess, and keeps the better of that and the present iterate. */
APART Status or_better(Solver *s, Status status, Guess guess) {
    if (exhausted(&s->effort) != NO_STATUS) return status;
    const Score score = score_of(&s->ws, status);
    keep_as_best(s);
    s->recovery.best_figures = s->ws.figures;
    memcpy(s->recovery.best_typical, s->ws.typical, sizeof s->ws.typical);
    const Status other = from_guess(s, guess, MOST_FOR_A_GUESS);
    if (!is_failure(other) && (is_failure(status) || is_better(score_of(&s->ws, other), score))) return other;
    return_to_best(s);
    /* New scales build on the last, and in another guess's it would seem far from done. */
    s->ws.figures = s->recovery.best_figures;
    memcpy(s->ws.typical, s->recovery.best_typical, sizeof s->ws.typical);
    rescale(&s->ws);
    return status;
}

/* After a cold start that came to nothing, new ones. They are the same in every run. */
static Guess other_guess(int attempt, int index) {
    Guess guess = OTHER_GUESSES[index];
    const unsigned draw = 2 * (COUNT(OTHER_GUESSES) * (unsigned)attempt + index);
    if (attempt) {
        guess.swing = 2 * scatter_value(draw);
        guess.half_waves = (int)(4 * scatter_value(draw + 1) + 2);
    }
    return guess;
}

APART Status from_users_plan(Solver *s) {
    Recovery *r = &s->recovery;
    ALIGNED double first[NU];
    first_input(s, 0, first);
    place_plan(&s->ws, r->users_plan, r->has_users_states, r->has_users_inputs, first);
    r->has_users_states = r->has_users_inputs = 0;
    Status status = descend(s, 1, RESET, 1);
    FOR(i, COUNT(OTHER_GUESSES))
        if (status == CONVERGED && is_wanting(s, status)) status = or_better(s, status, OTHER_GUESSES[i]);
    return status;
}

/* Descends again if the problem proves non-convex, and keeps the best minimum. */
APART Status from_cold(Solver *s) {
    Recovery *r = &s->recovery;
    const Figures *f = &s->ws.figures;
    Status status = r->has_users_states || r->has_users_inputs ? from_users_plan(s) : STALLED;
    if (!is_failure(status)) return status;
    r->met_negative_curvature = 0;
    ALIGNED double first[NU];
    first_input(s, 0, first);
    const int centrals = centre(&s->ws, first) ? COUNT(CENTRAL_GUESSES) : 0;
    const int turn = r->attempt % (1 + centrals); /* to come first, as a step may have time for only one */
    status = from_guess(s, turn ? CENTRAL_GUESSES[turn - 1] : STAYING,
                        r->attempt || centrals ? MOST_FOR_A_GUESS : MOST_FOR_THE_ONLY);
    FOR(i, centrals) if (is_wanting(s, status)) status = or_better(s, status, CENTRAL_GUESSES[i]);
    if (r->met_negative_curvature || status != CONVERGED)
        FOR(i, COUNT(OTHER_GUESSES)) status = or_better(s, status, other_guess(r->attempt, i));
    FOR(i, COUNT(LAST_GUESSES))
        if (r->met_negative_curvature && is_wanting(s, status)) status = or_better(s, status, LAST_GUESSES[i]);
    /* The best is measured anew, in the scales that others left. */
    if (is_failure(status) || f->residual <= f->tolerance || exhausted(&s->effort) != NO_STATUS) return status;
    return unless_nearly_done(f, descend(s, 1, LIMIT, 0));
}

/* Whether the iterate costs far more than staying put, as after a wild measurement. */
static int is_beyond_repair(Solver *s) {
    Workspace *ws = &s->ws;
    const Figures *f = &ws->figures;
    ALIGNED double first[NU];
    ws->origin = ws->point;
    evaluate(ws);
    const double cost = f->cost, broken = larger(f->violation, f->tolerance) * f->size;
    first_input(s, 0, first);
    start_from(ws, first);
    evaluate(ws);
    ws->point = ws->origin;
    const int may_stay = f->violation * f->size <= FAR_WORSE * broken || !isfinite(broken);
    return cost - f->cost > FAR_DEARER * fabs(f->cost) && may_stay;
}

/* A cold start that goes on may well cost more than staying put, so that ends only one. */
APART Status from_iterate(Solver *s) {
    FOR(i, NX) s->ws.point.w[i].at[0] = s->ws.state[i];
    const int is_lost = !(s->is_starting && s->recovery.attempt) && is_beyond_repair(s);
    const Status status = is_lost ? STALLED : descend(s, 1, LIMIT, 0);
    if (!is_failure(status)) return status;
    s->recovery.attempt = (s->recovery.attempt + s->is_starting) % MOST_ATTEMPTS;
    return from_cold(s);
}

/* One step more, as the paper starts from an exact solution. */
static void polish(Solver *s) {
    const double residual = s->ws.figures.residual;
    if (exhausted(&s->effort) != NO_STATUS) return;
    keep_as_best(s);
    s->effort.corrections++;
    if (!(newton_step(&s->ws) <= residual)) return_to_best(s);
}
