#include "solver.h"

#include "mpc.c" /* NOLINT(bugprone-suspicious-include): these use its private parts */

void mpc_impose(mpc_controller *controller, const double *values) {
    Feed *feed = &instance_of(controller)->solver.feed;
    FOR(i, NSTATED) set_values(feed, i, values + (ptrdiff_t)i * (HORIZON + 1));
}

void mpc_read_values(mpc_controller *controller, double *values) {
    memcpy(values, instance_of(controller)->solver.feed.values, sizeof(double) * NSTATED * (HORIZON + 1));
}

void mpc_at_rest(mpc_controller *controller, const double *state, double *input, double *mobility) {
    Solver *s = &instance_of(controller)->solver;
    vec w[NW] = {{0}}, p[NP];
    spread_values(s, p);
    nominal_at(&s->ws, state, p, input);
    if (!mobility || NPLANT != 2 * NU) return;
    FOR(u, NU) {
        w[u] = splat(state[u]);
        w[NX + u] = splat(input[u]);
    }
    advance(&s->ws.tape, p, w, JACOBIANS);
    for (int first = 0; first < NU; first += LANES) { /* one effort in each lane */
        FOR(i, NW) FOR(lane, LANES) w[i][lane] = i == NX + first + lane;
        sweep_forward(&s->ws.tape, NULL, w, TANGENT);
        FOR(i, NPLANT / 2) FOR(lane, LANES) if (first + lane < NU)
            mobility[i * NU + first + lane] = w[NPLANT / 2 + i][lane] / SAMPLE_TIME;
    }
}

void mpc_ration_searches(mpc_controller *controller, int most) {
    Workspace *ws = &instance_of(controller)->solver.ws;
    ws->searches = 0;
    ws->most_searches = most;
}

void mpc_defer_renewal(mpc_controller *controller) {
    Solver *s = &instance_of(controller)->solver;
    if (s->reuses_left) s->reuses_left = s->allowance.reuses;
    if (s->scaled_for) s->scaled_for = STEPS_BETWEEN_SCALINGS;
    FOR(i, NSTATED) s->feed.sizes[i] = larger(s->feed.sizes[i], s->feed.last_sizes[i]);
}

void mpc_ask_renewal(mpc_controller *controller) { instance_of(controller)->solver.scaled_for = 0; }

void mpc_confine(mpc_controller *controller, double *input) {
    confine_by_values(&instance_of(controller)->solver, input);
}
