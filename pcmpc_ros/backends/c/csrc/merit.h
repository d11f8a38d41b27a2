/* The line search's merit: the cost, plus each defect and violation at more than its multiplier. */

#define WEIGHT_MARGIN 1.2
#define LEAST_WEIGHT 0.1 /* of the largest multiplier over the stages, and of the price */

/* A weight rises at once, and falls by halves. */
static inline void renew_weight(Series *weight, const Series *multiplier, const Series *change) {
    vec most = {0};
    FOR_BLOCKS(k) most = greater(most, only(stages_before(HORIZON + 1, k),
                                            vec_magnitude(AT(*multiplier, k) + AT(*change, k))));
    FOR_BLOCKS(k) {
        const vec size = vec_magnitude(AT(*multiplier, k) + AT(*change, k));
        const vec wanted = WEIGHT_MARGIN * greater(size, splat(LEAST_WEIGHT * lane_max(most)));
        PUT(*weight, k, only(stages_before(HORIZON + 1, k), greater(wanted, 0.5 * (wanted + AT(*weight, k)))));
    }
}

static vec weighted_errors(const Workspace *ws, const Series *constraint, int with_defects) {
    vec sum = {0};
    if (with_defects) FOR(i, NX) FOR_BLOCKS(k)
        sum += AT(ws->defect_weight[i], k) * vec_magnitude(AT(ws->defect[i], k));
    FOR(c, NC) FOR_BLOCKS(k) sum += AT(ws->violation_weight[c], k) * breach(c, AT(constraint[c], k));
    return sum;
}

APART double merit(const Workspace *ws) {
    if (ws->figures.residual == INFINITY) return INFINITY;
    return ws->figures.cost + lane_sum(weighted_errors(ws, ws->constraint, 1) + beyond_directions(ws));
}

/* Sets the weights for this direction. Returns the change of the merit that it predicts. */
static double weigh_errors(Workspace *ws) {
    const Point *z = &ws->point, *d = &ws->direction;
    FOR(i, NX) renew_weight(&ws->defect_weight[i], &z->costate[i], &d->costate[i]);
    FOR(c, NC) {
        Series *weight = &ws->violation_weight[c];
        renew_weight(weight, &z->multiplier[c], &d->multiplier[c]);
        if (c >= NHARD) FOR_BLOCKS(k) {
            const vec price = AT(ws->price[c], k), least = IS_ON_INPUTS[c] ? splat(0) : (c < NFIRM ? LEAST_WEIGHT : 1) * price;
            PUT(*weight, k, only(stages_before(HORIZON + 1, k), lesser(greater(AT(*weight, k), least), price)));
        }
    }
    FOR(cone, NCONES) FOR_BLOCKS(k) {
        Series *pair = &ws->violation_weight[CONE_ROW[cone]];
        PUT(pair[0], k, greater(AT(pair[0], k), AT(pair[1], k)));
        PUT(pair[1], k, AT(pair[0], k));
    }
    vec change = weighted_errors(ws, ws->expected, 0) - weighted_errors(ws, ws->constraint, 1) - beyond_directions(ws);
    FOR(i, NW) FOR_BLOCKS(k) change += AT(ws->cost_gradient[i], k) * AT(d->w[i], k);
    return lane_sum(change);
}
