/* The constraints on the inputs alone, which no command may break. They are the first stage's. */

#define MOST_PROJECTIONS 100
#define TERMS_ROUNDING 1e-10 /* of the size of a constraint's terms */
#define ZERO_BUT_FOR_ROUNDING 1e-14
/* The lengths along which the set's width is sought: from 2^-40, four to each doubling. */
#define LENGTHS 320
#define SHORTEST_POWER (-40)

static inline void spread_stage(const Workspace *ws, int k, vec *p) {
    FOR(i, NP) p[i] = splat(ws->parameters[i].at[k]);
}

/* Moves the input near by to meet them, within the bounds. If that fails, it leaves it.
 * Each step goes to the nearest point that meets their tangents. Distances count in `sizes`. */
APART void nearest(Workspace *ws, LeastDistance *d, double *input, const double *lower,
                   const double *upper, const double *sizes) {
    vec w[NW] = {{0}}, p[NP], rows[NINPUT_ROWS + 1], slopes[INPUT_JACOBIAN_SIZE + 1];
    ALIGNED double point[NU], step[NU];
    double farthest = 0;
    spread_stage(ws, 0, p);
    memcpy(point, input, sizeof point);
    FOR(count, MOST_PROJECTIONS) {
        FOR(u, NU) w[NX + u] = splat(point[u]), farthest = larger(farthest, fabs(point[u] / sizes[u]));
        model_input_rows(w, p, rows, slopes, ws->tape.scratch);
        int is_kept = 1, e = 0;
        d->faces = 0;
        FOR(row, NINPUT_ROWS) {
            double terms = 0;
            memset(step, 0, sizeof step);
            for (; e < INPUT_JACOBIAN_SIZE && INPUT_ROW_AT[e] / NU == row; e++)
                terms += fabs(step[INPUT_ROW_AT[e] % NU] = slopes[e][0] * sizes[INPUT_ROW_AT[e] % NU]);
            if (!isfinite(terms + rows[row][0])) return;
            is_kept &= rows[row][0] <= TERMS_ROUNDING * terms * farthest + ZERO_BUT_FOR_ROUNDING;
            add_face(d, step, rows[row][0]);
        }
        if (is_kept) {
            memcpy(input, point, sizeof point);
            return;
        }
        FOR(side, 2) FOR(u, NU) {
            FOR(j, NU) step[j] = j != u ? 0 : side ? -sizes[u] : sizes[u];
            add_face(d, step, side ? lower[u] - point[u] : point[u] - upper[u]);
        }
        if (!shortest_step(d, step)) return;
        FOR(u, NU) point[u] = clip(point[u] + step[u] * sizes[u], lower[u], upper[u]);
    }
}

/* Within them, if they can be met within the bounds. */
static void confine(Workspace *ws, LeastDistance *d, double *input) {
    ALIGNED double ones[NU];
    FOR(u, NU) input[u] = clip(input[u], ws->lower[u], ws->upper[u]), ones[u] = 1;
    nearest(ws, d, input, ws->lower, ws->upper, ones);
}

/* How far one input can go to one side, from a point that meets them. */
APART double room(Workspace *ws, const double *inside, int u, double side) {
    static const double quarters[] = {1, 1.189207115002721, 1.4142135623730951, 1.681792830507429};
    vec w[NW] = {{0}}, p[NP], rows[NINPUT_ROWS + 1], slopes[INPUT_JACOBIAN_SIZE + 1];
    ALIGNED double lengths[LANES];
    spread_stage(ws, 0, p);
    FOR(j, NU) w[NX + j] = splat(inside[j]);
    for (int first = 0; first < LENGTHS; first += LANES) {
        FOR(lane, LANES) lengths[lane] = ldexp(quarters[(first + lane) % 4], SHORTEST_POWER + (first + lane) / 4);
        w[NX + u] = inside[u] + side * load(lengths);
        model_input_rows(w, p, rows, slopes, ws->tape.scratch);
        mask is_outside = {0};
        FOR(row, NINPUT_ROWS) is_outside |= ~(rows[row] <= ZERO_BUT_FOR_ROUNDING);
        FOR(lane, LANES) if (is_outside[lane]) return lengths[lane];
    }
    return INFINITY;
}

/* Along one input, through a point that meets them. Infinite where that tells nothing. */
static double width(Workspace *ws, const double *inside, int u) {
    double size = 1;
    FOR(j, NU) size = larger(size, fabs(inside[j]));
    const double across = room(ws, inside, u, 1) + room(ws, inside, u, -1);
    return across > 1e-6 * size ? across : INFINITY;
}
