/* The KKT system, factorised and solved stage by stage in time linear in the horizon. */

#define SMALLEST_PIVOT 1e-12
#define NONZERO(i, j) ((i) >= NPLANT ? (j) >= NX : IN_JACOBIAN[(i) * NW + (j)])

/* Reading one triangle keeps rounding from making the cost-to-go asymmetric. */
static inline double cost_to_go(const Stage *stage, int i, int j) {
    return j <= i ? stage->factor[i].at[j] : stage->factor[j].at[i];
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
static inline int eliminate_inputs(Stage *stage, double damping) {
    int positive = 1;
    UNROLLED FOR(back, NU) {
        const int j = NW - 1 - back;
        const Row row = stage->factor[j];
        double pivot = row.at[j] + damping;
        if (fabs(pivot) < SMALLEST_PIVOT) pivot = SMALLEST_PIVOT;
        positive &= pivot > 0 && pivot < INFINITY;
        const double inverse = stage->inverse_pivot[j - NX] = 1 / pivot;
        UNROLLED FOR(v, ROW_VECS) {
            const vec scaled = stage->factor[j].part[v] = inverse * row.part[v];
            UNROLLED FOR(i, NW) if (i < j && i >= v * LANES)
                stage->factor[i].part[v] -= row.at[i] * scaled;
        }
    }
    return positive;
}

/* Adds `damping` to the Hessian's diagonal. Positive pivots tell a minimum from a saddle. */
static int factorize(Workspace *ws, double damping) {
    int positive = 1;
    for (int k = HORIZON; k >= 0; k--) {
        Stage *stage = &ws->stage[k];
        if (k == HORIZON) {
            FOR(i, NX) stage->factor[i] = stage->hessian[i];
        } else {
            add_future(stage, stage + 1);
            positive &= eliminate_inputs(stage, damping);
        }
        if (damping != 0) FOR(i, NX) stage->factor[i].at[i] += damping;
    }
    return positive;
}

/* The linear terms of the cost-to-go, for the gradient and the defects at hand. */
static void solve_backward(Workspace *ws, const Series *gradient) {
    FOR(i, NX) ws->stage[HORIZON].slope.at[i] = gradient[i].at[HORIZON];
    for (int k = HORIZON - 1; k >= 0; k--) {
        Stage *stage = &ws->stage[k];
        const Stage *next = stage + 1;
        double slope[NW], defect[NX];
        UNROLLED FOR(j, NW) slope[j] = gradient[j].at[k];
        UNROLLED FOR(i, NX) defect[i] = ws->defect[i].at[k + 1];
        UNROLLED FOR(i, NX) {
            double ahead = 0;
            UNROLLED FOR(l, NX) ahead += cost_to_go(next, i, l) * defect[l];
            ahead += next->slope.at[i];
            UNROLLED FOR(j, NW) if (NONZERO(i, j)) slope[j] += stage->jacobian[i].at[j] * ahead;
        }
        UNROLLED FOR(back, NU) {
            const int j = NW - 1 - back;
            UNROLLED FOR(i, NW) if (i < j) slope[i] -= stage->factor[j].at[i] * slope[j];
            slope[j] *= stage->inverse_pivot[j - NX];
        }
        UNROLLED FOR(j, NW) stage->slope.at[j] = slope[j];
    }
}

/* The direction in states, inputs and costates. Without `affine`, its part that is linear
 * in the measured state: the paper's prediction. */
static ALWAYS_INLINE void solve_forward(Workspace *ws, int affine) {
    Point *d = &ws->direction;
    double w[NW];
    UNROLLED FOR(i, NX) w[i] = ws->state[i] - ws->point.w[i].at[0];
    for (int k = 0;; k++) {
        const Stage *stage = &ws->stage[k];
        UNROLLED FOR(i, NX) {
            double costate = affine ? stage->slope.at[i] : 0;
            UNROLLED FOR(l, NX) costate += cost_to_go(stage, i, l) * w[l];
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
        UNROLLED FOR(i, NX) {
            next[i] = affine ? ws->defect[i].at[k + 1] : 0;
            UNROLLED FOR(j, NW) if (NONZERO(i, j)) next[i] += stage->jacobian[i].at[j] * w[j];
        }
        UNROLLED FOR(i, NX) w[i] = next[i];
    }
}
