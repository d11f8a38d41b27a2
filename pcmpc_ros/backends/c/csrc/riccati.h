/* The KKT system, factorised and solved stage by stage in time linear in the horizon.
 *
 * Small models unroll all loops, so that structural zeros fold away. Large ones work in tiles.
 */
#ifndef IS_LARGE
#define IS_LARGE (NX > 16 || NW > 21)
#endif
#define TILE_ROWS 4
#define TILE_VECS 3
#define NONZERO(i, j) ((i) >= NPLANT ? (j) >= NX : IN_JACOBIAN[(i) * NW + (j)])

/* Reading one triangle keeps rounding from making the cost-to-go asymmetric. */
static inline double cost_to_go(const Stage *stage, int i, int j) {
    return j <= i ? stage->factor[i].at[j] : stage->factor[j].at[i];
}

/* In factorize.c. */
ACROSS_FILES int factorize(Workspace *ws);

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
static inline void solve_backward(Workspace *ws, const Series *gradient, int end) {
    if (end > HORIZON) FOR(i, NX) ws->stage[HORIZON].slope.at[i] = gradient[i].at[HORIZON];
    for (int k = (end > HORIZON ? HORIZON : end) - 1; k >= 0; k--) {
        Stage *stage = &ws->stage[k];
        const Stage *next = stage + 1;
        ALIGNED double slope[NW], defect[NX];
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
static ALWAYS_INLINE void sweep_stages(Workspace *ws, int affine) {
    Point *d = &ws->direction;
    ALIGNED double w[NW];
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
        ALIGNED double next[NX];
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

APART void solve_forward(Workspace *ws, int affine) {
    if (affine) sweep_stages(ws, 1); else sweep_stages(ws, 0);
}

/* For large models, once the direction is final. */
static inline void complete_costates(Workspace *ws) {
    Point *d = &ws->direction;
    if (IS_LARGE) FOR(k, HORIZON + 1) {
        Row sum = {0};
        ALIGNED double w[NX];
        FOR(i, NX) w[i] = d->w[i].at[k];
        add_rows(&sum, ws->stage[k].factor, w, VECS(NX));
        FOR(i, NX) d->costate[i].at[k] += sum.at[i];
    }
}
