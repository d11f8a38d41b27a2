/* The KKT system, factorised and solved stage by stage in time linear in the horizon.
 *
 * Small models unroll all loops, so that structural zeros fold away. Large ones work in tiles.
 */
#ifndef IS_LARGE
#define IS_LARGE (NX > 16)
#endif
#define TILE_ROWS 4
#define TILE_VECS 3
#define NONZERO(i, j) ((i) >= NPLANT ? (j) >= NX : IN_JACOBIAN[(i) * NW + (j)])

/* Reading one triangle keeps rounding from making the cost-to-go asymmetric. */
static inline double cost_to_go(const Stage *stage, int i, int j) {
    return j <= i ? stage->factor[i].at[j] : stage->factor[j].at[i];
}

/* out = start + left' right, in one tile. */
static ALWAYS_INLINE void multiply_tile(Row *out, const Row *start, const Row *left,
                                        const Row *right, int i, int rows, int v, int vecs) {
    vec sum[TILE_ROWS][TILE_VECS];
    UNROLLED FOR(r, rows) UNROLLED FOR(c, vecs) sum[r][c] = start ? start[i + r].part[v + c] : splat(0);
    FOR(l, NX) UNROLLED FOR(r, rows) UNROLLED FOR(c, vecs)
        sum[r][c] += left[l].at[i + r] * right[l].part[v + c];
    UNROLLED FOR(r, rows) UNROLLED FOR(c, vecs) out[i + r].part[v + c] = sum[r][c];
}

static ALWAYS_INLINE void multiply_rows(Row *out, const Row *start, const Row *left,
                                        const Row *right, int i, int rows, int vecs) {
    int v = 0;
    for (; v + TILE_VECS <= vecs; v += TILE_VECS)
        multiply_tile(out, start, left, right, i, rows, v, TILE_VECS);
    if (vecs - v == 2) multiply_tile(out, start, left, right, i, rows, v, 2);
    if (vecs - v == 1) multiply_tile(out, start, left, right, i, rows, v, 1);
}

static inline void add_future_in_tiles(Stage *restrict stage, const Stage *restrict next) {
    Row product[NX];
    const Row *jacobian = stage->jacobian;
    int i = 0, j = 0;
    for (; i + TILE_ROWS <= NX; i += TILE_ROWS)
        multiply_rows(product, NULL, next->factor, jacobian, i, TILE_ROWS, ROW_VECS);
    if (NX % TILE_ROWS) multiply_rows(product, NULL, next->factor, jacobian, i, NX % TILE_ROWS, ROW_VECS);
    for (; j + TILE_ROWS <= NW; j += TILE_ROWS)
        multiply_rows(stage->factor, stage->hessian, jacobian, product, j, TILE_ROWS, VECS(j + TILE_ROWS));
    if (NW % TILE_ROWS)
        multiply_rows(stage->factor, stage->hessian, jacobian, product, j, NW % TILE_ROWS, ROW_VECS);
}

/* factor = hessian + [A B]' P [A B], lower triangle. */
static inline void add_future(Stage *restrict stage, const Stage *restrict next) {
    UNROLLED FOR(v, ROW_VECS) {
        vec product[NX];
        UNROLLED FOR(i, NX) product[i] = splat(0);
        UNROLLED FOR(l, NX) {
            const vec row = stage->jacobian[l].part[v];
            UNROLLED FOR(i, NX) product[i] += cost_to_go(next, i, l) * row;
        }
        UNROLLED FOR(j, NW) if (j >= v * LANES) {
            vec sum = stage->hessian[j].part[v];
            UNROLLED FOR(i, NX) if (NONZERO(i, j)) sum += stage->jacobian[i].at[j] * product[i];
            stage->factor[j].part[v] = sum;
        }
    }
}

/* Eliminates the inputs, last first. Returns whether every pivot was positive. */
static inline int eliminate_inputs(const Workspace *ws, Stage *stage) {
    int positive = 1;
    double extra[NU];
    /* Lenient, it bears with inputs that do the same as others, or nothing. */
    UNROLLED FOR(u, NU) extra[u] = ws->damping[NX + u]
        + (ws->is_lenient ? 1e-10 * fabs(stage->factor[NX + u].at[NX + u]) : 0);
    UNROLLED FOR(back, NU) {
        const int j = NW - 1 - back;
        const Row row = stage->factor[j];
        double pivot = row.at[j] + extra[j - NX];
        if (fabs(pivot) < ws->least_pivot[j - NX]) pivot = ws->least_pivot[j - NX];
        positive &= pivot >= 0 && pivot < INFINITY;
        const double inverse = stage->inverse_pivot[j - NX] = pivot == 0 ? 0 : 1 / pivot;
        UNROLLED FOR(v, ROW_VECS) {
            const vec scaled = stage->factor[j].part[v] = inverse * row.part[v];
            if (IS_LARGE) {
                for (int i = v * LANES; i < j; i++) stage->factor[i].part[v] -= row.at[i] * scaled;
            } else {
                UNROLLED FOR(i, NW) if (i < j && i >= v * LANES)
                    stage->factor[i].part[v] -= row.at[i] * scaled;
            }
        }
    }
    return positive;
}

/* Factorises the stages that are out of date. Positive pivots tell a minimum from a saddle. */
static int factorize(Workspace *ws) {
    if (ws->solved_from < ws->factored_from) ws->solved_from = ws->factored_from;
    const int is_damped = ws->damping[NW - 1] != 0;
    for (int k = ws->factored_from - 1; k >= 0; k--) {
        Stage *stage = &ws->stage[k];
        if (k == HORIZON) {
            FOR(i, NX) stage->factor[i] = stage->hessian[i];
        } else {
            if (IS_LARGE) add_future_in_tiles(stage, stage + 1); else add_future(stage, stage + 1);
            if (!eliminate_inputs(ws, stage)) return ws->factored_from = k + 1, 0;
        }
        if (is_damped) FOR(i, NX) stage->factor[i].at[i] += ws->damping[i];
        if (IS_LARGE) FOR(i, NX) FOR(j, i) stage->factor[j].at[i] = stage->factor[i].at[j];
    }
    return ws->factored_from = 0, 1;
}

/* sum += the first NX of these rows, each times its weight. */
static ALWAYS_INLINE void add_rows(Row *restrict sum, const Row *rows, const double *weights, int vecs) {
    vec total[ROW_VECS];
    UNROLLED FOR(v, vecs) total[v] = sum->part[v];
    FOR(l, NX) UNROLLED FOR(v, vecs) total[v] += weights[l] * rows[l].part[v];
    UNROLLED FOR(v, vecs) sum->part[v] = total[v];
}

static inline double dot(const Row *a, const Row *b) {
    vec sum = {0};
    UNROLLED FOR(v, ROW_VECS) sum += a->part[v] * b->part[v];
    return lane_sum(sum);
}

/* The linear terms of the cost-to-go before stage `end`, for this gradient and the defects. */
static void solve_backward(Workspace *ws, const Series *gradient, int end) {
    if (end > HORIZON) FOR(i, NX) ws->stage[HORIZON].slope.at[i] = gradient[i].at[HORIZON];
    for (int k = (end > HORIZON ? HORIZON : end) - 1; k >= 0; k--) {
        Stage *stage = &ws->stage[k];
        const Stage *next = stage + 1;
        double slope[NW], defect[NX];
        UNROLLED FOR(i, NX) defect[i] = ws->defect[i].at[k + 1];
        if (IS_LARGE) {
            Row ahead = next->slope, sum = {0};
            add_rows(&ahead, next->factor, defect, VECS(NX));
            add_rows(&sum, stage->jacobian, ahead.at, ROW_VECS);
            FOR(j, NW) slope[j] = gradient[j].at[k] + sum.at[j];
        } else {
            UNROLLED FOR(j, NW) slope[j] = gradient[j].at[k];
            UNROLLED FOR(i, NX) {
                double ahead = 0;
                UNROLLED FOR(l, NX) ahead += cost_to_go(next, i, l) * defect[l];
                ahead += next->slope.at[i];
                UNROLLED FOR(j, NW) if (NONZERO(i, j)) slope[j] += stage->jacobian[i].at[j] * ahead;
            }
        }
        UNROLLED FOR(back, NU) {
            const int j = NW - 1 - back;
            UNROLLED FOR(i, NW) if (i < j) slope[i] -= stage->factor[j].at[i] * slope[j];
            slope[j] *= stage->inverse_pivot[j - NX];
        }
        UNROLLED FOR(j, NW) stage->slope.at[j] = slope[j];
    }
}

/* The direction in states and inputs. Without `affine`, its part that is linear in the measured
 * state: the paper's prediction. Small models get their costates on the way. */
static ALWAYS_INLINE void solve_forward(Workspace *ws, int affine) {
    Point *d = &ws->direction;
    double w[NW];
    UNROLLED FOR(i, NX) w[i] = ws->state[i] - ws->point.w[i].at[0];
    for (int k = 0;; k++) {
        const Stage *stage = &ws->stage[k];
        UNROLLED FOR(i, NX) {
            double costate = affine ? stage->slope.at[i] : 0;
            if (!IS_LARGE) UNROLLED FOR(l, NX) costate += cost_to_go(stage, i, l) * w[l];
            d->costate[i].at[k] = costate;
            d->w[i].at[k] = w[i];
        }
        if (k == HORIZON) return;
        UNROLLED FOR(u, NU) {
            double change = affine ? -stage->slope.at[NX + u] : 0;
            UNROLLED FOR(i, NW) if (i < NX + u) change -= stage->factor[NX + u].at[i] * w[i];
            d->w[NX + u].at[k] = w[NX + u] = change;
        }
        double next[NX];
        Row packed = {0};
        if (IS_LARGE) memcpy(packed.at, w, sizeof w);
        UNROLLED FOR(i, NX) {
            next[i] = affine ? ws->defect[i].at[k + 1] : 0;
            if (IS_LARGE) {
                next[i] += dot(&stage->jacobian[i], &packed);
            } else {
                UNROLLED FOR(j, NW) if (NONZERO(i, j)) next[i] += stage->jacobian[i].at[j] * w[j];
            }
        }
        UNROLLED FOR(i, NX) w[i] = next[i];
    }
}

/* For large models, once the direction is final. */
static void complete_costates(Workspace *ws) {
    Point *d = &ws->direction;
    if (IS_LARGE) FOR(k, HORIZON + 1) {
        Row sum = {0};
        double w[NX];
        FOR(i, NX) w[i] = d->w[i].at[k];
        add_rows(&sum, ws->stage[k].factor, w, VECS(NX));
        FOR(i, NX) d->costate[i].at[k] += sum.at[i];
    }
}
