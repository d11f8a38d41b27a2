/* A constraint |v| <= t, which has no slope at its tip. docs/method.md explains the way round.
 *
 * For a direction n, it is the rows n.v - t and -n.v - t, and a spring on each entry of v - n (n.v).
 * Those entries' multipliers hold the whole of v's, so that the iterate does not depend on n.
 * The directions are the last parameters but two. */

#define FIRST_DIRECTION (NP - 2 - (NC - NLIMITS))
#define DIRECTION(row) (FIRST_DIRECTION + (row) - NLIMITS)
#define FOR_ENTRIES(row, cone) for (int row = CONE_ENTRIES[cone]; row < CONE_ENTRIES[(cone) + 1]; row++)

/* The multipliers of v and t, moved to the nearest that the cone's price allows. Returns t's. */
static inline vec allowed_for_cone(Workspace *ws, int cone, int k, vec price) {
    Series *multiplier = ws->point.multiplier;
    vec length = {0};
    FOR_ENTRIES(c, cone) length += AT(multiplier[c], k) * AT(multiplier[c], k);
    length = vec_sqrt(length);
    const vec sum = AT(multiplier[CONE_ROW[cone]], k) + AT(multiplier[CONE_ROW[cone] + 1], k);
    const vec ahead = lesser(greater(0.5 * (sum + length), splat(0)), price);
    const vec behind = lesser(greater(0.5 * (sum - length), splat(0)), price);
    FOR_ENTRIES(c, cone) PUT(multiplier[c], k, only(length > 0, AT(multiplier[c], k) * (ahead - behind) / length));
    return ahead + behind;
}

/* Turns each cone to where v and its multiplier together point, and finds its springs. */
static void turn_cones(Workspace *ws, int k, const vec *w, vec *p, mask live, Sums *sums) {
    vec g[2 * NC - NFIRM + 1], rows[CONSTRAINT_JACOBIAN_SIZE + 1], give[NC + 1], variance[NW];
    Series *multiplier = ws->point.multiplier;
    for (int c = NLIMITS; c < NC; c++) p[DIRECTION(c)] = splat(0);
    model_constraints(w, p, g, rows, ws->tape.scratch); /* so the rows are -t, -t and v */
    FOR(i, NW) variance[i] = AT(ws->variance[i], k) + LEAST_REACH * ws->typical[i] * ws->typical[i];
    FOR(c, NC) give[c] = splat(0);
    add_constraints_squares_times(rows, variance, give);
    FOR(cone, NCONES) {
        const int first = CONE_ROW[cone];
        const vec price = AT(ws->price[first], k), sum = only(live, allowed_for_cone(ws, cone, k, price));
        vec mean_give = {0}, length = {0}, along = {0}, squared = {0};
        FOR_ENTRIES(c, cone) mean_give += give[c];
        mean_give = give[first] + mean_give / (double)(CONE_ENTRIES[cone + 1] - CONE_ENTRIES[cone]);
        const vec firmness = only(live & (mean_give > LEAST_GIVE), 1 / mean_give);
        FOR_ENTRIES(c, cone) {
            const vec aim = p[DIRECTION(c)] = only(live, AT(multiplier[c], k) + 2 * firmness * g[c]);
            length += aim * aim;
        }
        length = vec_sqrt(length);
        FOR_ENTRIES(c, cone) {
            const vec n = pick(length > 0, p[DIRECTION(c)] / length, splat(c == CONE_ENTRIES[cone]));
            PUT(ws->parameters[DIRECTION(c)], k, p[DIRECTION(c)] = n);
            along += n * AT(multiplier[c], k);
        }
        FOR_ENTRIES(c, cone) {
            const vec across = only(live, AT(multiplier[c], k) - along * p[DIRECTION(c)]);
            squared += across * across;
        }
        sums->primal += ws->figures.is_scaled ? 0.25 * squared * mean_give : squared;
        PUT(multiplier[first], k, 0.5 * (sum + along));
        PUT(multiplier[first + 1], k, 0.5 * (sum - along));
        PUT(ws->price[first + 1], k, price);
        PUT(ws->firmness[first], k, firmness);
        PUT(ws->firmness[first + 1], k, firmness);

        /* The share of a change across n that the multiplier takes up: none inside, all at the tip. */
        const vec middle = 0.5 * sum + firmness * only(live, g[first]), half = 0.5 * length;
        const vec taken = allowed(first, middle + half, price) - allowed(first, middle - half, price);
        const vec share = pick(length > 0, taken / length, only((middle > 0) & (middle < price), splat(1)));
        PUT(ws->cone_stiffness[cone], k, 2 * firmness * share / greater(1 - share, splat(1 / RIGIDITY)));
    }
}

static void set_cone_springs(Workspace *ws) {
    FOR(cone, NCONES) FOR_BLOCKS(k) {
        const Series *multiplier = &ws->point.multiplier[CONE_ROW[cone]];
        const vec along = AT(multiplier[0], k) - AT(multiplier[1], k), stiffness = AT(ws->cone_stiffness[cone], k);
        FOR_ENTRIES(c, cone) {
            PUT(ws->stiffness[c], k, stiffness);
            PUT(ws->force[c], k, along * AT(ws->parameters[DIRECTION(c)], k) + stiffness * AT(ws->constraint[c], k));
        }
    }
}

/* What the two rows' multipliers change by, v's changes by too. */
static inline void complete_cone_multipliers(Workspace *ws, int k) {
    Series *change = ws->direction.multiplier;
    FOR(cone, NCONES) {
        const vec along = AT(change[CONE_ROW[cone]], k) - AT(change[CONE_ROW[cone] + 1], k);
        FOR_ENTRIES(c, cone) PUT(change[c], k, AT(change[c], k) + along * AT(ws->parameters[DIRECTION(c)], k));
    }
}

/* The cones' weighted violations in their own directions, less those in n. */
static vec beyond_directions(const Workspace *ws) {
    vec sum = {0};
    FOR(cone, NCONES) FOR_BLOCKS(k) {
        const int first = CONE_ROW[cone];
        const vec ahead = AT(ws->constraint[first], k), behind = AT(ws->constraint[first + 1], k);
        vec length = 0.25 * (ahead - behind) * (ahead - behind);
        FOR_ENTRIES(c, cone) length += AT(ws->constraint[c], k) * AT(ws->constraint[c], k);
        const vec middle = 0.5 * (ahead + behind), half = vec_sqrt(length);
        sum += AT(ws->violation_weight[first], k) * (breach(first, middle + half) + breach(first, middle - half)
            - breach(first, ahead) - breach(first, behind));
    }
    return sum;
}
