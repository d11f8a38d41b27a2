/* Finds the active set of the subproblem, by Riccati solves on one linearisation. */

#define MOST_SWITCHES 20
#define SWITCHES_TO_FINISH 3 /* after the interior point */
#define FEW_CHANGES 4
#define MOST_INTERIOR_STEPS 60
/* The interior point's distance */
#define NEAR_SOLUTION 1e-5
#define NEARER 100
#define AS_NEAR_AS_IT_GETS 1e-14

/* Counts one more try. Only the plugin sets a limit, for the steps inside its cycle. */
static inline int is_past_ration(Workspace *ws) { return ws->most_searches && ++ws->searches > ws->most_searches; }

/* Quick where few constraints change, but it can go round in circles, or run wild. */
APART int by_switching(Workspace *ws, int most) {
    int last = 1 << 29, setbacks = 0;
    FOR(count, most) {
        const int changes = switch_active_set(ws);
        if (!changes && !last) return SETTLED; /* only rounding is left */
        if (is_past_ration(ws)) break;
        setbacks += changes >= last && changes > FEW_CHANGES;
        if (changes > 2 * last + FEW_CHANGES || setbacks > 1) break;
        const int outcome = solve_subproblem(ws);
        if (outcome != UNSETTLED) return outcome;
        last = changes;
    }
    return UNSETTLED;
}

/* Goes on from a solve. It stays UNSETTLED only if rounding defeats both ways, or the ration ends. */
static int settle(Workspace *ws, int outcome) {
    if (NC == 0 || outcome != UNSETTLED) return outcome;
    if (by_switching(ws, MOST_SWITCHES) == SETTLED) return SETTLED;
    if (is_past_ration(ws)) return UNSETTLED;
    start_interior(ws);
    double near = NEAR_SOLUTION;
    FOR(count, MOST_INTERIOR_STEPS) {
        const double distance = interior_step(ws);
        if (!(distance >= 0)) return INDEFINITE;
        if (distance < near) {
            leave_interior(ws);
            outcome = solve_subproblem(ws);
            if (outcome == UNSETTLED) outcome = by_switching(ws, SWITCHES_TO_FINISH);
            if (outcome != UNSETTLED || distance < AS_NEAR_AS_IT_GETS) return outcome;
            near = distance / NEARER;
        }
        if (is_past_ration(ws)) break;
    }
    return UNSETTLED;
}
