/* The plan to follow while the solver has no solution: the one in hand, or the unfinished one. */

/* Takes the last solution, unless it already has a plan. */
APART void hold(Solver *s, const Point *point) {
    if (s->fallback.has_plan) return;
    memcpy(s->fallback.plan, point->w, sizeof point->w);
    s->fallback.has_plan = 1;
    s->fallback.is_ahead = s->ws.figures.is_ahead;
}

/* Moves the iterate one stage on, unless the plant has clearly stayed at its first. */
APART int catch_up(Workspace *ws) {
    ALIGNED double state[NX];
    double gaps[2] = {0, 0};
    FOR(i, NX) FOR(k, 2) {
        const double gap = (ws->state[i] - ws->point.w[i].at[k]) * ws->steepness[i];
        gaps[k] += gap * gap;
    }
    if (2 * gaps[0] < gaps[1]) return 0;
    memcpy(state, ws->state, sizeof state);
    remember_motion(&ws->figures);
    shift(ws, NULL);
    memcpy(ws->state, state, sizeof state);
    return 1;
}

/* What the model makes of the iterate's plan from the measured state, under linear feedback. */
static double run_plan(Workspace *ws) {
    evaluate(ws);
    rescale(ws);
    return roll_out(ws, 0) == INFINITY ? INFINITY : ws->figures.cost + penalty(ws, NHARD);
}

/* Leaves the better plan's input in the command, and the iterate as it was. */
APART void choose(Solver *s, int may_use_iterate) {
    Workspace *ws = &s->ws;
    Fallback *fallback = &s->fallback;
    ALIGNED double command[NU] = {0};
    keep_as_best(s);
    if (fallback->has_plan) {
        memcpy(ws->point.w, fallback->plan, sizeof fallback->plan);
        if (!fallback->is_ahead) catch_up(ws);
    } else {
        start_from(ws, s->feed.nominal_input);
    }
    fallback->has_plan = 1;
    fallback->is_ahead = 0;
    evaluate(ws);
    double best = INFINITY;
    /* The first round takes the plan as it is: if the model cannot even be run, that is all there is. */
    FOR(round, 2 + may_use_iterate) {
        if (round == 2) memcpy(ws->point.w, s->recovery.best.w, sizeof ws->point.w);
        if (round) {
            const double cost = run_plan(ws);
            if (!(cost < best)) continue;
            best = cost;
        }
        memcpy(fallback->plan, ws->point.w, sizeof fallback->plan);
        memcpy(command, ws->command, sizeof command);
    }
    return_to_best(s);
    memcpy(ws->command, command, sizeof command);
}
