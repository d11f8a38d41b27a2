/* The constraints on the inputs alone, which no command may break. They are the first stage's. */

#define MOST_PROJECTIONS 100
#define TERMS_ROUNDING 1e-10 /* of the size of a constraint's terms */
#define MOST_APART 1e3 /* an input's size over the largest input, since after a wild state a size means little */
#define ZERO_BUT_FOR_ROUNDING 1e-14
/* The lengths along which the set's width is sought: from 2^-40, four to each doubling. */
#define LENGTHS 320
#define SHORTEST_POWER (-40)
#define LEAST_WIDTH 1e-6 /* of the inputs' size: a narrower set tells nothing of their range */

static inline void spread_stage(const Workspace *ws, int k, vec *p) {
    FOR(i, NP) p[i] = splat(ws->parameters[i].at[k]);
}

/* Each step goes to the nearest point that meets their tangents. It keeps to some earlier ones too, or
 * it would zigzag into the tip of a narrow cone. Returns whether that ended within them. */
APART int project(Workspace *ws, LeastDistance *d, const vec *p, double *input, const double *lower,
                  const double *upper, const double *sizes) {
    vec w[NW] = {{0}}, rows[NINPUT_ROWS + 1], slopes[INPUT_JACOBIAN_SIZE + 1];
    ALIGNED double point[NU], step[NU];
    double farthest = 0, most = 0; /* in sizes, and as it is */
    int cuts = 0;
    memcpy(point, input, sizeof point);
    FOR(count, MOST_PROJECTIONS) {
        FOR(u, NU) w[NX + u] = splat(point[u]);
        FOR(u, NU) {
            farthest = larger(farthest, fabs(point[u] / sizes[u]));
            most = larger(most, fabs(point[u]));
        }
        model_input_rows(w, p, rows, slopes, ws->tape.scratch);
        int is_kept = 1, e = 0;
        const int has_cuts = cuts > 0;
        d->faces = 0;
        FOR(c, MOST_CUTS) if (c < cuts) add_face(d, d->cut[c], d->cut[c][NU]);
        FOR(row, NINPUT_ROWS) {
            double terms = 0;
            memset(step, 0, sizeof step);
            for (; e < INPUT_JACOBIAN_SIZE && INPUT_ROW_AT[e] / NU == row; e++) {
                const int u = INPUT_ROW_AT[e] % NU;
                step[u] = slopes[e][0] * sizes[u];
                terms += fabs(slopes[e][0]) * smaller(farthest * sizes[u], MOST_APART * most);
            }
            if (!isfinite(terms + rows[row][0])) return 0;
            is_kept &= rows[row][0] <= TERMS_ROUNDING * terms + ZERO_BUT_FOR_ROUNDING;
            add_face(d, step, rows[row][0]);
            if (rows[row][0] > 0) {
                double *cut = d->cut[cuts++ % MOST_CUTS];
                memcpy(cut, step, sizeof step);
                cut[NU] = rows[row][0];
            }
        }
        if (is_kept) return memcpy(input, point, sizeof point), 1;
        FOR(side, 2) FOR(u, NU) {
            FOR(j, NU) step[j] = j != u ? 0 : side ? -sizes[u] : sizes[u];
            add_face(d, step, side ? lower[u] - point[u] : point[u] - upper[u]);
        }
        if (!shortest_step(d, step)) {
            if (!has_cuts) return 0;
            cuts = 0; /* where the set is not convex, they may shut all of it out */
            continue;
        }
        FOR(c, MOST_CUTS) if (c < cuts) FOR(u, NU) d->cut[c][NU] += d->cut[c][u] * step[u];
        FOR(u, NU) point[u] = clip(point[u] + step[u] * sizes[u], lower[u], upper[u]);
    }
    return 0;
}

/* Moves the input to within the bounds, and near by to meet these constraints if they can be met there.
 * Distances count in `sizes`, unless that is NULL or fails. */
static void nearest(Workspace *ws, LeastDistance *d, const vec *p, double *input, const double *lower,
                    const double *upper, const double *sizes) {
    ALIGNED double ones[NU];
    FOR(u, NU) {
        input[u] = clip(input[u], lower[u], upper[u]);
        ones[u] = 1;
    }
    if (NINPUT_ROWS > 0 && !(sizes && project(ws, d, p, input, lower, upper, sizes))) project(ws, d, p, input, lower, upper, ones);
}

static void confine(Workspace *ws, LeastDistance *d, double *input) {
    vec p[NP];
    spread_stage(ws, 0, p);
    nearest(ws, d, p, input, ws->lower, ws->upper, NULL);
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
    return across > LEAST_WIDTH * size ? across : INFINITY;
}
