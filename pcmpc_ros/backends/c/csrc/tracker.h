/* Algorithm 1 of the paper, and what a step does when that is not enough. */

/* Corrections, over steps in a row whose recovery did not finish, after which it starts anew. */
#define WASTED_BEFORE_RESTART 100
#define WASTED_UNDER_A_BUDGET 500
#define WASTED_ON_A_START 1500
#define STEPS_BETWEEN_SCALINGS 128
#define WORTH_REUSING 5 /* variables of a stage. With fewer, each correction factorises anew */
#define VARIABLES_A_CORRECTION 4 /* a factorisation costs about one correction for so many */
#define HAS_PRICES (NFIRM > NHARD)

static inline int may_reuse(const Solver *s) {
    return NW >= WORTH_REUSING && s->ws.figures.is_scaled && s->method != SHIFT;
}

static inline int is_relaxed(const Solver *s) {
    return HAS_PRICES && s->ws.figures.violation > s->ws.figures.tolerance;
}

APART void solver_reset(Solver *s) {
    s->mode = COLD;
    s->start = UNPREPARED;
    s->fallback.has_plan = 0;
    s->scaled_for = s->wasted = s->is_starting = s->reuses_left = 0;
    s->scalings = s->recoveries = 0;
    s->recovery.attempt = s->recovery.has_users_states = s->recovery.has_users_inputs = 0;
    reset_feed(&s->feed);
}

/* The parameters are zero, and nothing is allowed, until they are set. */
APART void solver_init(Solver *s, Method method, double tolerance, int is_scaled, int is_timed) {
    Workspace *ws = &s->ws;
    memset(s, 0, sizeof *s);
    s->method = method;
    s->is_timed = is_timed;
    ws->figures.tolerance = tolerance;
    ws->figures.is_scaled = is_scaled;
    ws->parameters[NP - 2].at[0] = 1;
    for (int k = HORIZON; k < STRIDE; k++) ws->parameters[NP - 1].at[k] = 1;
    FOR(i, NW) ws->stated_size[i] = STATED_SIZE[i];
    forget_scales(ws);
    solver_reset(s);
}

/* The next step descends from this plan, whose rows are stages. Either part may be NULL.
 * Until then, the last plan stays the fallback. */
APART void solver_set_guess(Solver *s, const double *states, const double *inputs) {
    Recovery *r = &s->recovery;
    if (s->mode != COLD) hold(s, s->start == UNPREPARED ? &s->ws.point : &s->ws.kept);
    s->mode = COLD;
    s->start = UNPREPARED;
    r->has_users_states = states != NULL;
    r->has_users_inputs = inputs != NULL;
    if (states) FOR(k, HORIZON + 1) FOR(i, NPLANT) r->users_plan[i].at[k] = states[k * NPLANT + i];
    if (inputs) FOR(k, HORIZON) FOR(u, NU) r->users_plan[NX + u].at[k] = inputs[k * NU + u];
}

APART void solver_plan(const Solver *s, double *states, double *inputs) {
    const Series *w = s->fallback.has_plan ? s->fallback.plan : s->ws.point.w;
    if (states) FOR(k, HORIZON + 1) FOR(i, NPLANT) states[k * NPLANT + i] = w[i].at[k];
    if (inputs) FOR(k, HORIZON) FOR(u, NU) inputs[k * NU + u] = w[NX + u].at[k];
}

APART void renew_scales(Solver *s) {
    s->scaled_for = STEPS_BETWEEN_SCALINGS;
    s->reuses_left = 0;
    if (s->ws.figures.is_scaled || NC > 0) {
        s->scalings++;
        rescale(&s->ws);
    }
    reprice(&s->ws, LIMIT, 0);
}

APART Start factorize_here(Solver *s, int is_evaluated) {
    s->effort.factorizations++;
    if (is_evaluated) {
        pose_for_step(&s->ws);
    } else {
        evaluate_and(&s->ws, 1);
        guess_active_set(&s->ws);
    }
    s->ws.kept = s->ws.point;
    return factorize_springs(&s->ws) ? BY_PREDICTION : NOWHERE;
}

/* Outside the paper's mode, one stage on if the plant is following the plan. */
APART Start prepare_prediction(Solver *s, const char *moving) {
    Workspace *ws = &s->ws;
    if (!ws->figures.is_scaled) return factorize_here(s, 1);
    remember_motion(&ws->figures);
    ws->figures.is_ahead = 0;
    if (follows_plan(ws)) shift(ws, moving);
    if (s->reuses_left && moving) return ws->kept = ws->point, BY_OLD_FACTORS;
    if (!s->reuses_left) return factorize_here(s, !ws->figures.is_ahead);
    if (ws->figures.is_ahead) evaluate(ws);
    ws->kept = ws->point;
    guess_active_set(ws);
    return factorize_springs(ws) ? BY_PREDICTION : factorize_here(s, 1);
}

/* A factorisation serves the next step too, until that has cost as much as a new one would. */
static inline void judge_factors(Solver *s, int was_tracking) {
    const int corrections = s->effort.corrections, is_fresh = !s->reuses_left;
    if (!(s->ws.figures.is_scaled && s->method == PC)) return;
    if (is_fresh) {
        s->fresh_corrections = corrections;
        s->extra_corrections = 0;
        s->reuses_left = s->allowance.reuses + 1;
    }
    if (corrections > s->fresh_corrections) s->extra_corrections += corrections - s->fresh_corrections;
    const int is_smooth = was_tracking && s->effort.factorizations == is_fresh && !s->feed.starts_to_move && !s->feed.is_resized;
    const int is_cheap = !s->extra_corrections || s->extra_corrections < NW / VARIABLES_A_CORRECTION;
    s->reuses_left = is_smooth && is_cheap ? s->reuses_left - 1 : 0;
}

/* Converges at the state that the plan expects next, and prepares to predict from there. */
APART Start look_ahead(Solver *s) {
    Workspace *ws = &s->ws;
    s->effort.corrections = 0;
    s->effort.limit = s->allowance.corrections;
    Status status = correct(ws, &s->effort, evaluate(ws), 0);
    if (status == NO_STATUS) {
        s->recoveries++;
        hold(s, &ws->kept);
        ws->point = ws->kept;
        status = from_iterate(s);
        if (status == CONVERGED) s->fallback.has_plan = 0;
    }
    if (status == CONVERGED) return factorize_here(s, 1);
    hold(s, &ws->kept);
    if (!is_failure(status)) ws->kept = ws->point; /* the step goes on from here */
    return NOWHERE;
}

static Start choose_start(Solver *s) {
    Workspace *ws = &s->ws;
    const char *moving = s->feed.preview_moves ? s->feed.is_preview : NULL;
    if (s->mode == COLD || s->mode == RECOVERING) {
        ws->kept = ws->point;
        ws->figures.is_ahead = 0;
        return NOWHERE;
    }
    if (s->scaled_for <= 0) renew_scales(s);
    if (HAS_PRICES) set_prices(ws, RENEW);
    if (s->method == PC) {
        if (!(s->mode == STARTED && ws->figures.is_scaled)) return prepare_prediction(s, moving);
        ws->kept = ws->point;
        return UNDECIDED;
    }
    remember_motion(&ws->figures);
    shift(ws, moving);
    ws->kept = ws->point;
    return s->method == SHIFT ? AS_SHIFTED : look_ahead(s);
}

APART void prepare_once(Solver *s) {
    if (s->start != UNPREPARED) return;
    s->effort.factorizations = 0;
    s->scaled_for -= s->scaled_for > 0;
    s->start = choose_start(s);
}

/* The next step's work that needs no measurement. */
static void solver_prepare(Solver *s) {
    start_clock(&s->effort, s->allowance.prepare_seconds);
    prepare_once(s);
    /* Where the parameters move, the step will have to do this anew. */
    if (s->start == BY_PREDICTION && s->ws.figures.is_scaled && !s->feed.preview_moves) solve_springs_backward(&s->ws);
}

/* Moves the iterate to where the corrections begin, and returns its residual. */
static double predict_from_start(Solver *s) {
    Workspace *ws = &s->ws;
    Start start = s->start;
    int has_new_values = s->feed.has_new_values;
    s->start = UNPREPARED;
    if (start == UNDECIDED) {
        ALIGNED double state[NX];
        FOR(i, NX) {
            state[i] = ws->state[i];
            ws->outlook[0][i] = ws->point.w[i].at[0];
            ws->outlook[1][i] = ws->point.w[i].at[1];
        }
        start = prepare_prediction(s, NULL);
        has_new_values = 1;
        memcpy(ws->state, state, sizeof state);
    }
    if (start == NOWHERE) return INFINITY;
    if (start == BY_PREDICTION && !has_new_values) return predict(ws);
    double residual = evaluate(ws);
    if (start == BY_OLD_FACTORS) guess_active_set(ws);
    if (start != AS_SHIFTED && residual < INFINITY) residual = refine(ws);
    if (residual == INFINITY || !s->feed.is_resized) return residual;
    renew_scales(s);
    if (may_reuse(s)) pose(ws, 1); /* that took the factorisation's place */
    return ws->figures.residual;
}

/* Along a fast motion, the shifted plan is often nearer than the prediction was. */
static int shift_suffices(Solver *s) {
    Workspace *ws = &s->ws;
    if (s->mode == RECOVERING) return 0;
    ws->kept = ws->point;
    if (correct(ws, &s->effort, evaluate(ws), 0) == CONVERGED && !is_relaxed(s) && is_minimum(s)) return 1;
    ws->point = ws->kept;
    return 0;
}

APART Status recover(Solver *s, Status status) {
    Workspace *ws = &s->ws;
    if (s->mode == COLD) {
        status = from_cold(s);
        if (status == CONVERGED && !ws->figures.is_scaled && NC == 0) polish(s);
        s->scaled_for = STEPS_BETWEEN_SCALINGS;
        ws->figures.memory = ws->figures.motion;
        return status;
    }
    if (status == NO_STATUS) {
        ws->point = ws->kept;
        if (!ws->figures.is_ahead && catch_up(ws) && shift_suffices(s)) return CONVERGED;
    }
    status = from_iterate(s);
    /* It may only be a poor local minimum. */
    return status == CONVERGED && s->mode != GAVE_WAY && is_relaxed(s) ? or_better(s, status, STAYING) : status;
}

static int may_hold_more(Solver *s) {
    if (!(is_relaxed(s) && set_prices(&s->ws, RAISE))) return 0;
    hold(s, &s->ws.point);
    return 1;
}

APART void fall_back(Solver *s, Status status, int was_recovering) {
    if (was_recovering || s->ws.figures.is_scaled) choose(s, !is_failure(status));
    else s->fallback.has_plan = 0; /* the paper applies what it has */
    s->wasted = was_recovering ? s->wasted + s->effort.corrections : 0;
    s->is_starting |= s->mode == COLD;
    s->mode = was_recovering ? RECOVERING : UNFINISHED;
    const int most = s->is_timed ? WASTED_UNDER_A_BUDGET : WASTED_BEFORE_RESTART;
    if (is_failure(status) || s->wasted >= (s->is_starting ? WASTED_ON_A_START : most)) {
        s->recovery.attempt = (s->recovery.attempt + s->is_starting) % MOST_ATTEMPTS;
        s->mode = COLD;
        s->wasted = s->is_starting = 0;
    }
}

/* Recovers if the corrections did not suffice, and chooses the next mode. */
static Status finish(Solver *s, Status status, double *residual) {
    const int is_cold = s->mode == COLD, is_new = is_cold || s->is_starting;
    if (status != CONVERGED && !is_cold) hold(s, &s->ws.kept);
    const int recovers = status == NO_STATUS || (status == CONVERGED && may_hold_more(s));
    if (recovers) {
        s->recoveries++;
        if (is_new) s->effort.limit = s->allowance.cold_corrections;
        status = recover(s, status);
    }
    s->ws.figures.is_ahead = 0;
    *residual = s->ws.figures.residual;
    if (status != CONVERGED) return fall_back(s, status, recovers), status;
    s->fallback.has_plan = s->is_starting = s->wasted = s->recovery.attempt = 0;
    s->mode = is_new ? STARTED : is_relaxed(s) ? GAVE_WAY : TRACKING;
    return is_relaxed(s) ? RELAXED : CONVERGED;
}

static inline int are_finite(const double *values, int count) {
    int finite = 1;
    FOR(i, count) finite &= isfinite(values[i]) != 0;
    return finite;
}

/* Algorithm 1: predict, correct while the residual is too large, and apply.
 * `applied_input` may be NULL. Returns NO_STATUS, and changes nothing, if a number is not finite. */
APART Status solver_step(Solver *s, const double *state, const double *applied_input, double *input, Outcome *outcome) {
    Effort *effort = &s->effort;
    if (!are_finite(state, NPLANT) || (applied_input && !are_finite(applied_input, NU))) return NO_STATUS;
    start_clock(effort, s->allowance.step_seconds);
    prepare_once(s);
    take_in(s, state, applied_input);
    const double residual = predict_from_start(s);
    effort->corrections = 0;
    effort->limit = s->allowance.corrections;
    const long recoveries = s->recoveries;
    const Status status = finish(s, correct(&s->ws, effort, residual, may_reuse(s)), &outcome->residual);
    judge_factors(s, s->mode == TRACKING && s->recoveries == recoveries);
    outcome->corrections = effort->corrections;
    outcome->factorizations = effort->factorizations;
    give_command(s, input);
    return status;
}
