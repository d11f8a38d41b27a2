/* The operations that Python calls. base.py says what each one does. */
#include <stddef.h>

#include "vec.h"
#include "tables.h"
#include "model.h"
#include "integrator.h"
#include "workspace.h"
#include "cones.h"
#include "evaluate.h"
#include "linearize.h"
#include "riccati.h"
#include "subproblem.h"
#include "interior.h"
#include "scales.h"
#include "prices.h"
#include "merit.h"
#include "rollout.h"

#define BAD_STATE (-1.0)
#define NOT_SETTLED (-2.0)

const long pcmpc_size = sizeof(Workspace);
const long pcmpc_layout[] = {
    STRIDE, offsetof(Workspace, state), offsetof(Workspace, parameters),
};

static void move(Series *to, const Series *from, const Series *by, int count, double length) {
    FOR(i, count) FOR_BLOCKS(k) PUT(to[i], k, AT(from[i], k) + length * AT(by[i], k));
}

/* A model may be undefined a hair beyond an input's bound. */
static void pull_inside_bounds(Workspace *ws) {
    FOR(c, NHARD) if (IS_BOUND[c]) FOR_BLOCKS(k) {
        Series *input = &ws->point.w[NX + LIMITED_INPUT[c]];
        const vec u = AT(*input, k), change = AT(ws->direction.w[NX + LIMITED_INPUT[c]], k);
        const vec beyond = AT(ws->expected[c], k) + 1e-15 * (vec_magnitude(u) + vec_magnitude(change));
        PUT(*input, k, u - (double)LIMITED_SIDE[c] * only(stages_before(HORIZON, k) & (beyond > 0), beyond));
    }
}

static void step_from(Workspace *ws, const Point *from, double length) {
    Point *z = &ws->point;
    move(z->w, from->w, ws->direction.w, NW, length);
    move(z->costate, from->costate, ws->direction.costate, NX, length);
    move(z->multiplier, from->multiplier, ws->direction.multiplier, NC, length);
    if (length == 1) pull_inside_bounds(ws);
}

double pcmpc_take_step(Workspace *ws) {
    complete_costates(ws);
    step_from(ws, &ws->point, 1);
    return evaluate(ws);
}

static double step_if_settled(Workspace *ws, int outcome) {
    return outcome == SETTLED ? pcmpc_take_step(ws) : outcome == UNSETTLED ? NOT_SETTLED : INFINITY;
}

static int state_is_finite(const Workspace *ws) {
    int finite = 1;
    FOR(i, NX) finite &= isfinite(ws->state[i]) != 0;
    return finite;
}

/* Rows that end one stage early repeat their last real value. */
static void shift_series(Series *series, int ends_early) {
    if (ends_early) series->at[HORIZON] = series->at[HORIZON - 1];
    memmove(series->at, series->at + 1, HORIZON * sizeof(double));
}

/* One wild reading does not count, and old motions fade. */
static inline void remember_motion(Figures *f) {
    const double twice = f->motion < f->last_motion ? f->motion : f->last_motion;
    f->memory = twice > 0.98 * f->memory ? twice : 0.98 * f->memory;
    f->last_motion = f->motion;
}

static void shift(Workspace *ws) {
    Point *z = &ws->point;
    FOR(i, NW) shift_series(&z->w[i], i >= NX);
    FOR(i, NX) shift_series(&z->costate[i], 0);
    FOR(c, NC) if (!IS_TERMINAL[c]) shift_series(&z->multiplier[c], HAS_INPUT[c]);
    FOR(c, NC) z->multiplier[c].at[HAS_INPUT[c] ? HORIZON : 0] = 0;
    if (ws->figures.preview_moves) FOR(i, NP - 2) shift_series(&ws->parameters[i], 0);
    FOR(i, NX) ws->state[i] = z->w[i].at[0];
    ws->figures.is_ahead = 1;
}

/* Whether the plant has just moved as planned, and the plan moves on by enough to matter. */
static int follows_plan(Workspace *ws) {
    double from_last = 0, from_expected = 0, ahead = 0;
    FOR(i, NPLANT) {
        const double *planned = ws->point.w[i].at, weight = ws->steepness[i] * ws->steepness[i];
        const double a = ws->state[i] - ws->outlook[0][i], b = ws->state[i] - ws->outlook[1][i];
        from_last += weight * a * a, from_expected += weight * b * b;
        ahead += weight * (planned[1] - planned[0]) * (planned[1] - planned[0]);
        ws->outlook[0][i] = planned[0], ws->outlook[1][i] = planned[1];
    }
    const double least = 0.1 * ws->figures.tolerance * ws->figures.size * ws->figures.size;
    return from_expected < 0.5 * from_last && ahead > least;
}

double pcmpc_evaluate(Workspace *ws) { return state_is_finite(ws) ? evaluate(ws) : BAD_STATE; }

void pcmpc_shift(Workspace *ws) {
    remember_motion(&ws->figures);
    shift(ws);
    ws->kept = ws->point;
}

void pcmpc_linearize(Workspace *ws, double curvature) {
    linearize(ws, curvature, 0);
    guess_active_set(ws);
}

/* Outside the paper's mode, full steps make do with a rough Hessian where the exact one is dear. */
static void linearize_for_step(Workspace *ws) {
    linearize(ws, 1, ws->figures.is_scaled != 0);
    guess_active_set(ws);
}

int pcmpc_prepare(Workspace *ws) {
    ws->kept = ws->point;
    linearize_for_step(ws);
    if (!factorize_springs(ws)) return 0;
    if (ws->figures.is_scaled) solve_springs_backward(ws);
    return 1;
}

int pcmpc_prepare_nearest(Workspace *ws) {
    remember_motion(&ws->figures);
    ws->figures.is_ahead = 0;
    if (follows_plan(ws)) {
        shift(ws);
        evaluate(ws);
    }
    return pcmpc_prepare(ws);
}

double pcmpc_predict(Workspace *ws) {
    if (!state_is_finite(ws)) return BAD_STATE;
    const int affine = ws->figures.is_scaled != 0;
    if (affine) solve_forward(ws, 1); else solve_forward(ws, 0);
    return step_if_settled(ws, check_springs(ws, affine));
}

double pcmpc_refine(Workspace *ws) {
    keep_active_set(ws);
    return step_if_settled(ws, solve_subproblem(ws));
}

double pcmpc_correct(Workspace *ws) {
    linearize_for_step(ws);
    return step_if_settled(ws, solve_subproblem(ws));
}

int pcmpc_solve(Workspace *ws) { return solve_subproblem(ws); }

int pcmpc_switch(Workspace *ws) { return switch_active_set(ws); }

void pcmpc_start_interior(Workspace *ws) { start_interior(ws); }

double pcmpc_interior_step(Workspace *ws) { return interior_step(ws); }

void pcmpc_leave_interior(Workspace *ws) { leave_interior(ws); }

void pcmpc_damp(Workspace *ws, double damping) {
    FOR(i, NW) ws->damping[i] = damping * ws->metric[i];
    ws->factored_from = HORIZON + 1;
    guess_active_set(ws);
}

double pcmpc_begin_search(Workspace *ws) {
    complete_costates(ws);
    ws->origin = ws->point;
    memcpy(ws->origin_defect, ws->defect, sizeof ws->defect);
    return weigh_errors(ws);
}

double pcmpc_merit(Workspace *ws) { return merit(ws); }

double pcmpc_try_step(Workspace *ws, double length) {
    step_from(ws, &ws->origin, length);
    return evaluate(ws);
}

double pcmpc_roll_out(Workspace *ws, double kept) {
    roll_out(ws, kept);
    return evaluate(ws);
}

double pcmpc_rescale(Workspace *ws) {
    rescale(ws);
    return evaluate(ws);
}

int pcmpc_renew_prices(Workspace *ws) { return set_prices(ws, RENEW); }

int pcmpc_limit_prices(Workspace *ws) { return set_prices(ws, LIMIT); }

int pcmpc_reset_prices(Workspace *ws) { return set_prices(ws, RESET); }

int pcmpc_raise_prices(Workspace *ws) { return set_prices(ws, RAISE); }
