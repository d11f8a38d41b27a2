/* What a unit of violation costs, for the constraints that hold if they can. */

#define FIRST_PRICE 30 /* times the cost's own slope */
#define PRICE_STEP 30
#define LAST_PRICE 3e4
#define INPUTS_PRICE (1e3 * HORIZON) /* times that */
#define SLIGHT 0.01 /* of what the inputs can do to the constraint over the horizon */
#define MOST_SPANS 100 /* in the worst violation, so that one out of the inputs' reach has a price */
#define AT_PRICE 0.999 /* of its price: a multiplier that has come so near gives way */
#define PRICE_MARGIN 5 /* times the last multipliers, so that the next ones fit under the price */
#define FULL_REACH 10 /* a stage that the inputs reach so many times less than the best is cheaper */

enum { RENEW, LIMIT, RESET, RAISE };

/* Sets one constraint's prices. With RAISE, only tells whether that could help, unless `act`. */
static int price_row(Workspace *ws, int c, int how, double slope, int act) {
    const Figures *f = &ws->figures;
    vec most_reach = {0}, most_breach = {0}, most_held = {0};
    FOR_BLOCKS(k) {
        most_reach = greater(most_reach, AT(ws->reach[c], k));
        most_breach = greater(most_breach, breach(c, AT(ws->constraint[c], k)));
    }
    const double reach = sqrt(lane_max(most_reach)), worst = lane_max(most_breach);
    const double at_most = f->range_share > UNBOUNDED_SHARE ? f->input_range : INFINITY;
    const double effort = fmax(f->size, fmin(at_most, fmax(slope, reach > 0 ? worst / reach : 0)));
    const double span = fmax(effort * reach, worst / MOST_SPANS);
    const double unit = span > 0 ? fmax(effort, slope) * effort / span : 0;
    if (IS_ON_INPUTS[c]) { /* so dear that all states' constraints together give way first */
        if (act) FOR_BLOCKS(k) PUT(ws->price[c], k, splat(INPUTS_PRICE * LAST_PRICE * unit));
        /* Its curvature counts by its multiplier, which will rise with the prices that it opposes. */
        if (act && how == RAISE) FOR_BLOCKS(k) PUT(ws->point.multiplier[c], k, PRICE_STEP * AT(ws->point.multiplier[c], k));
        return 0;
    }
    const double allowance = f->tolerance * f->size;
    vec unavoidable = {0};
    FOR_BLOCKS(k) {
        const vec v = breach(c, AT(ws->constraint[c], k));
        unavoidable = greater(unavoidable, only(v > effort * vec_sqrt(AT(ws->reach[c], k)), v));
    }
    mask excused[BLOCKS], gives_way[BLOCKS], helps = {0};
    FOR_BLOCKS(k) {
        const vec v = breach(c, AT(ws->constraint[c], k)), price = AT(ws->price[c], k);
        const vec m = vec_magnitude(AT(ws->point.multiplier[c], k));
        const vec authority = effort * vec_sqrt(AT(ws->reach[c], k));
        const mask is_slight = lesser(v, authority) < SLIGHT * greater(splat(effort * reach), v);
        const mask futile = excused[k / LANES] = is_slight & (v < 2 * lane_max(unavoidable));
        const mask giving = gives_way[k / LANES] = (m >= AT_PRICE * price)
            & (v * v * AT(ws->firmness[c], k) > allowance * allowance);
        helps |= giving & ~futile & (price < 0.5 * LAST_PRICE * unit);
        most_held = greater(most_held, pick(giving, only(~futile, m), PRICE_MARGIN * m));
    }
    if (act) FOR_BLOCKS(k) {
        /* Cheaper at a stage that the inputs barely reach, where it would take a violent input. */
        const vec share = reach > 0 ? FULL_REACH * vec_sqrt(AT(ws->reach[c], k)) / reach : splat(1);
        const vec least = FIRST_PRICE * unit * greater(lesser(share, splat(1)), splat(SLIGHT));
        vec price = AT(ws->price[c], k);
        if (how == RENEW) price = only(~(excused[k / LANES] & gives_way[k / LANES]), splat(lane_max(most_held)));
        if (how == RAISE) price = pick(excused[k / LANES], price, PRICE_STEP * price);
        PUT(ws->price[c], k, how == RESET ? least : greater(lesser(price, splat(LAST_PRICE * unit)), least));
    }
    FOR(lane, LANES) if (helps[lane]) return 1;
    return 0;
}

/* Needs evaluate() at the same point. Returns whether it did anything. */
APART int set_prices(Workspace *ws, int how) {
    vec slope = {0};
    int act = how != RAISE;
    FOR(i, NW) FOR_BLOCKS(k)
        slope = greater(slope, ws->typical[i] * vec_magnitude(AT(ws->cost_gradient[i], k)));
    for (int c = NHARD; c < NFIRM && !act; c++) act = price_row(ws, c, how, lane_max(slope), 0);
    for (int c = NHARD; c < NFIRM && act; c++) price_row(ws, c, how, lane_max(slope), 1);
    if (act && how == RAISE) FOR(cone, NCONES) if (IS_ON_INPUTS[CONE_ROW[cone]])
        FOR_ENTRIES(c, cone) FOR_BLOCKS(k) PUT(ws->point.multiplier[c], k, PRICE_STEP * AT(ws->point.multiplier[c], k));
    return act;
}
