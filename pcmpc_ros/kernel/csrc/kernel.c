/* The operations that Python calls. base.py says what each one does. */
#include <stddef.h>

#include "vec.h"
#include "model.h"
#include "workspace.h"
#include "integrator.h"
#include "evaluate.h"
#include "linearize.h"
#include "riccati.h"
#include "direction.h"
#include "rollout.h"

#define BAD_STATE (-1.0)

const long pcmpc_layout[] = {
    sizeof(Workspace), STRIDE, offsetof(Workspace, figures), offsetof(Workspace, state),
    offsetof(Workspace, parameters), offsetof(Workspace, point), offsetof(Workspace, kept),
};

static void move(Series *to, const Series *from, const Series *by, int count, double length) {
    FOR(i, count) FOR_BLOCKS(k)
        store(to[i].at + k, load(from[i].at + k) + length * load(by[i].at + k));
}

static double take_full_step(Workspace *ws) {
    Point *z = &ws->point;
    move(z->w, z->w, ws->direction.w, NW, 1);
    move(z->costate, z->costate, ws->direction.costate, NX, 1);
    move(z->multiplier, z->multiplier, ws->direction.multiplier, NC, 1);
    return evaluate(ws, ACTIVE_SET);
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

double pcmpc_evaluate(Workspace *ws) {
    return state_is_finite(ws) ? evaluate(ws, ws->figures.mode) : BAD_STATE;
}

int pcmpc_prepare(Workspace *ws) {
    ws->kept = ws->point;
    linearize(ws, 1);
    return factorize(ws, 0);
}

void pcmpc_shift(Workspace *ws) {
    Point *z = &ws->point;
    FOR(i, NW) shift_series(&z->w[i], i >= NX);
    FOR(i, NX) shift_series(&z->costate[i], 0);
    FOR(c, NC) shift_series(&z->multiplier[c], HAS_INPUT[c]);
    FOR(i, NPLANT) ws->state[i] = z->w[i].at[0];
    ws->kept = *z;
}

double pcmpc_predict(Workspace *ws) {
    if (!state_is_finite(ws)) return BAD_STATE;
    solve_forward(ws, 0);
    if (NC) expand_multipliers(ws, 0);
    return take_full_step(ws);
}

double pcmpc_predict_with_parameters(Workspace *ws) {
    if (!state_is_finite(ws)) return BAD_STATE;
    evaluate(ws, FROZEN);
    newton_direction(ws);
    return take_full_step(ws);
}

double pcmpc_correct(Workspace *ws) {
    linearize(ws, 1);
    if (!factorize(ws, 0)) return INFINITY;
    newton_direction(ws);
    return take_full_step(ws);
}

void pcmpc_linearize(Workspace *ws, double curvature) { linearize(ws, curvature); }

int pcmpc_factorize(Workspace *ws, double damping) { return factorize(ws, damping); }

void pcmpc_find_direction(Workspace *ws) {
    ws->origin = ws->point;
    memcpy(ws->origin_defect, ws->defect, sizeof ws->defect);
    newton_direction(ws);
    ws->figures.merit_slope = merit_slope(ws);
}

double pcmpc_try_step(Workspace *ws, double length) {
    Point *z = &ws->point;
    const Point *from = &ws->origin, *d = &ws->direction;
    roll_out(ws, length);
    move(z->costate, from->costate, d->costate, NX, length);
    move(z->multiplier, from->multiplier, d->multiplier, NC, 1);
    move(z->headroom, from->headroom, d->multiplier, NC, -1);
    return evaluate(ws, INTERIOR);
}
