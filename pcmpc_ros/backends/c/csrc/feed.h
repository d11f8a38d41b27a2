/* Hands the iterate each state, the last input and the parameters, and confines its command. */

#define MUCH 3.0       /* a factor by which a parameter changes before the scales are found anew */
#define MOST_TURNS 1e8 /* after an absurd reading, more would leave no digits for the angle */
#define TURN 6.283185307179586

enum { ANY_SIGN, POSITIVE, NONNEGATIVE, NEGATIVE, NONPOSITIVE };

static inline int has_sign(double value, int sign) {
    return isfinite(value) && (sign == ANY_SIGN || (sign == POSITIVE && value > 0)
        || (sign == NONNEGATIVE && value >= 0) || (sign == NEGATIVE && value < 0)
        || (sign == NONPOSITIVE && value <= 0));
}

static inline int may_be_values(int row, const double *values) {
    int may_be = 1;
    FOR(k, HORIZON + 1) may_be &= has_sign(values[k], SIGN[row]);
    return may_be;
}

/* One for each stage, from the next step on. */
static inline void set_values(Feed *feed, int row, const double *values) {
    memcpy(feed->values[row], values, sizeof feed->values[row]);
    feed->is_set[row] = 1;
    feed->is_any_set = 1;
}

/* Whether no lower bound is above its upper one, and no rate limit, weight or price is negative. */
static inline int limits_are_sound(Solver *s) {
    FOR_BLOCKS(k) {
        vec p[NP] = {{0}}, margins[NMARGINS + 1];
        ALIGNED double lanes[LANES];
        FOR(i, NSTATED) {
            FOR(lane, LANES) lanes[lane] = s->feed.values[i][k + lane < HORIZON ? k + lane : HORIZON];
            p[i] = load(lanes);
        }
        model_margins(p, margins, s->ws.tape.scratch);
        FOR(m, NMARGINS) FOR(lane, LANES) if (!has_sign(margins[m][lane], MARGIN_SIGN[m])) return 0;
    }
    return 1;
}

static void reset_feed(Feed *feed) {
    FOR(i, NSTATED + NU) {
        feed->sizes[i] = feed->last_sizes[i] = 0;
        feed->was_changed[i] = 0;
    }
    feed->has_given_nominal = feed->preview_moves = 0;
    feed->is_first = 1;
}

/* Moves each angle by whole turns, to lie nearest its last value. */
static inline void unwrap(const Feed *feed, double *state) {
    if (!feed->is_first) FOR(a, NANGLES) {
        const double turns = (state[ANGLES[a]] - feed->last_state[ANGLES[a]]) / TURN;
        if (fabs(turns) >= 0.5 && fabs(turns) < MOST_TURNS) state[ANGLES[a]] -= TURN * rint(turns);
    }
}

/* One that moves at every step, as a goal or a load does, may pass near zero at will. */
static int compare_sizes(Feed *feed, const Workspace *ws) {
    char is_moving[NSTATED + NU];
    int is_resized = 0;
    FOR(i, NSTATED + NU) {
        const double size = i < NSTATED ? fabs(feed->loaded[i][0]) : ws->upper[i - NSTATED] - ws->lower[i - NSTATED];
        const int is_changed = size != feed->last_sizes[i];
        is_moving[i] = is_changed && feed->was_changed[i];
        feed->last_sizes[i] = size;
        feed->was_changed[i] = is_changed && !feed->is_first;
        is_resized |= size > MUCH * feed->sizes[i] || (is_changed && !is_moving[i] && feed->sizes[i] > MUCH * size);
    }
    if (is_resized) FOR(i, NSTATED + NU)
        feed->sizes[i] = larger(feed->last_sizes[i], is_moving[i] ? feed->sizes[i] : 0);
    return is_resized;
}

static void find_bounds(Workspace *ws, const vec *p, double *lower, double *upper, double *max_change) {
    vec least[NU], most[NU], rate[NU];
    model_bounds(p, least, most, rate, ws->tape.scratch);
    FOR(u, NU) {
        lower[u] = HAS_LOWER[u] ? least[u][0] : -INFINITY;
        upper[u] = HAS_UPPER[u] ? most[u][0] : INFINITY;
        max_change[u] = HAS_RATE[u] ? rate[u][0] * SAMPLE_TIME : INFINITY;
    }
}

/* Zero where the model states nothing, or its expression is undefined. */
static void nominal_at(Workspace *ws, const double *state, const vec *p, double *input) {
    vec w[NW] = {{0}}, nominal[NU];
    FOR(i, NPLANT) w[i] = splat(state[i]);
    model_nominal(w, p, nominal, ws->tape.scratch);
    FOR(u, NU) input[u] = isfinite(nominal[u][0]) ? nominal[u][0] : 0;
}

/* It goes by the values alone, so that a replay takes the same path. */
APART void take_parameters(Feed *feed, Workspace *ws) {
    int has_changed = 0, has_new_limits = feed->is_first;
    FOR(i, NSTATED) {
        int differs = feed->is_first;
        if (feed->is_set[i]) FOR(k, HORIZON + 1) differs |= feed->values[i][k] != feed->loaded[i][k];
        feed->is_set[i] = 0;
        if (differs) {
            memcpy(feed->loaded[i], feed->values[i], sizeof feed->values[i]);
            int varies = 0;
            FOR(k, HORIZON) varies |= feed->values[i][k] != feed->values[i][HORIZON];
            feed->is_preview[i] = (char)varies;
        } else if (!(feed->preview_moves && feed->is_preview[i])) {
            continue;
        }
        memcpy(ws->parameters[i].at, feed->loaded[i], sizeof feed->loaded[i]);
        for (int k = HORIZON + 1; k < STRIDE; k++) ws->parameters[i].at[k] = feed->loaded[i][HORIZON];
        has_changed |= differs;
        has_new_limits |= IS_IN_LIMITS[i];
    }
    feed->has_new_values = has_changed || feed->preview_moves || feed->is_first;
    feed->starts_to_move = has_changed && !feed->preview_moves;
    feed->preview_moves = has_changed && !feed->is_first;
    feed->is_any_set = 0;
    if (has_new_limits) {
        vec p[NP];
        spread_stage(ws, 0, p);
        find_bounds(ws, p, ws->lower, ws->upper, ws->max_change);
    }
    feed->is_resized = feed->has_new_values && compare_sizes(feed, ws);
}

APART void find_nominal_input(Solver *s) {
    Feed *feed = &s->feed;
    vec p[NP];
    spread_stage(&s->ws, 0, p);
    nominal_at(&s->ws, feed->last_state, p, feed->nominal_input);
    if (feed->has_given_nominal) memcpy(feed->nominal_input, feed->given_nominal, sizeof feed->given_nominal);
    if (NINPUT_ROWS) confine(&s->ws, &s->projection, feed->nominal_input);
}

/* The scales and prices need an input's range, however that is limited. */
APART void find_ranges(Solver *s) {
    Workspace *ws = &s->ws;
    ALIGNED double inside[NU];
    memcpy(inside, s->feed.nominal_input, sizeof inside);
    confine(ws, &s->projection, inside);
    FOR(u, NU) if (!STATED_SIZE[NX + u]) {
        const double across = width(ws, inside, u);
        ws->stated_size[NX + u] = across < ws->upper[u] - ws->lower[u] ? across : 0;
    }
}

static inline void take_in(Solver *s, const double *state, const double *applied_input) {
    Workspace *ws = &s->ws;
    Feed *feed = &s->feed;
    FOR(i, NPLANT) ws->state[i] = state[i];
    unwrap(feed, ws->state);
    FOR(i, NPLANT) feed->last_state[i] = ws->state[i];
    feed->has_new_values = feed->is_resized = feed->starts_to_move = 0;
    if (feed->is_first || feed->is_any_set || feed->preview_moves) take_parameters(feed, ws);
    if (s->mode == COLD) find_nominal_input(s);
    if (NINPUT_ROWS > 0 && (s->mode == COLD || feed->is_resized)) find_ranges(s);
    const double *last = applied_input ? applied_input : feed->is_first ? feed->nominal_input : feed->last_input;
    /* From outside its bounds, an input could not meet both them and its rate limit. */
    FOR(r, NX - NPLANT) ws->state[NPLANT + r] = clip(last[REMEMBERED[r]], ws->lower[REMEMBERED[r]], ws->upper[REMEMBERED[r]]);
    feed->is_first = 0;
}

/* A solver meets the inputs' constraints only to its tolerance, once it has converged. */
static inline void give_command(Solver *s, double *input) {
    Workspace *ws = &s->ws;
    FOR(u, NU) s->feed.last_input[u] = ws->command[u];
    if (NINPUT_ROWS) {
        ALIGNED double lower[NU], upper[NU];
        FOR(u, NU) {
            lower[u] = ws->lower[u];
            upper[u] = ws->upper[u];
        }
        FOR(r, NX - NPLANT) {
            const int u = REMEMBERED[r];
            lower[u] = clip(ws->state[NPLANT + r] - ws->max_change[u], ws->lower[u], ws->upper[u]);
            upper[u] = clip(ws->state[NPLANT + r] + ws->max_change[u], ws->lower[u], ws->upper[u]);
        }
        vec p[NP];
        spread_stage(ws, 0, p);
        nearest(ws, &s->projection, p, s->feed.last_input, lower, upper, ws->typical + NX);
    }
    FOR(u, NU) input[u] = s->feed.last_input[u];
}
