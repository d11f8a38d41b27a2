/* The solver as backend.py calls it. Arguments go through arrays that Python finds by name, since a
 * call with one pointer is the cheapest that it has. */
#include <time.h>

static double clock_seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

#include "solver.h"

typedef struct {
    double state[NPLANT], input[NU];
    Outcome outcome;
    Solver solver;
    double proposed[NSTATED + 1][HORIZON + 1], states[HORIZON + 1][NPLANT], inputs[HORIZON][NU];
} Binding;

const long pcmpc_size = sizeof(Binding);
#define SHARE(name, member) const long pcmpc_##name##_at = offsetof(Binding, member)
SHARE(state, state);
SHARE(input, input);
SHARE(outcome, outcome);
SHARE(proposed, proposed);
SHARE(values, solver.feed.values);
SHARE(states, states);
SHARE(inputs, inputs);

void pcmpc_init(Binding *b, int method, double tolerance, int is_scaled, int is_timed) {
    solver_init(&b->solver, method, tolerance, is_scaled, is_timed);
}

void pcmpc_allow(Binding *b, int corrections, int cold_corrections, int reuses, double step_seconds, double prepare_seconds) {
    b->solver.allowance = (Allowance){corrections, cold_corrections, reuses, step_seconds, prepare_seconds};
}

void pcmpc_reset(Binding *b) { solver_reset(&b->solver); }

/* Takes all the proposed parameters, or none. The caller has checked any that a limit depends on. */
int pcmpc_accept(Binding *b) {
    Feed *feed = &b->solver.feed;
    int changed[NSTATED + 1], count = 0;
    FOR(i, NSTATED) if (memcmp(b->proposed[i], feed->values[i], sizeof b->proposed[i])) {
        if (!may_be_values(i, b->proposed[i])) return 0;
        changed[count++] = i;
    }
    FOR(i, count) set_values(feed, changed[i], b->proposed[changed[i]]);
    return 1;
}

void pcmpc_set_guess(Binding *b, int has_states, int has_inputs) {
    solver_set_guess(&b->solver, has_states ? (double *)b->states : NULL, has_inputs ? (double *)b->inputs : NULL);
}

void pcmpc_set_nominal_input(Binding *b) {
    memcpy(b->solver.feed.given_nominal, b->input, sizeof b->input);
    b->solver.feed.has_given_nominal = 1;
}

void pcmpc_unwrap(Binding *b) { unwrap(&b->solver.feed, b->state); }

void pcmpc_prepare(Binding *b) { solver_prepare(&b->solver); }

static int step_after(Binding *b, const double *applied_input) {
    const Status status = solver_step(&b->solver, b->state, applied_input, b->input, &b->outcome);
    return status == NO_STATUS ? -1 : (int)status;
}

int pcmpc_step(Binding *b) { return step_after(b, NULL); }

int pcmpc_step_after(Binding *b) { return step_after(b, b->input); }

int pcmpc_has_plan(Binding *b) { return b->solver.mode != COLD; }

void pcmpc_plan(Binding *b) { solver_plan(&b->solver, (double *)b->states, (double *)b->inputs); }

/* The costates go to `states`, and the states' sizes to `state`. */
void pcmpc_insight(Binding *b, long *counts) {
    const Workspace *ws = &b->solver.ws;
    FOR(i, NPLANT) {
        b->state[i] = ws->figures.size / ws->steepness[i];
        FOR(k, HORIZON + 1) b->states[k][i] = ws->point.costate[i].at[k];
    }
    counts[0] = b->solver.scalings;
    counts[1] = b->solver.recoveries;
}
