/* An interior point for the subproblem, where switching the active set does not settle it.
 *
 * A constraint's value is excess - slack. Its multiplier lies `above` its least value and `below`
 * its price, and slack * above and excess * below go to zero together. Mehrotra's steps. */

#define FIRST_GAP 1e-2
#define MOST_PULL 1e6 /* a cost may also be large by a constant */
#define TO_THE_EDGE 0.995 /* of the longest step, so that the point stays interior */
#define UNMET_WEIGHT 1e-3 /* in the distance, of the share of the start's errors that short steps left */

static inline mask takes_part(const Workspace *ws, int c, int k) {
    return (AT(ws->firmness[c], k) > 0) & (AT(ws->price[c], k) > 0);
}

static void start_interior(Workspace *ws) {
    /* Where the cost pulls far beyond the inputs' range, the multipliers grow with that pull. From
     * too small a gap, the steps would only crawl towards them. */
    const double unit = ws->figures.size * ws->figures.size;
    const double gap = FIRST_GAP * fmin(fmax(unit, fabs(ws->figures.cost)), MOST_PULL * unit);
    FOR(c, NLIMITS) FOR_BLOCKS(k) {
        const mask live = takes_part(ws, c, k);
        const vec g = only(live, AT(ws->constraint[c], k));
        const vec price = pick(live, AT(ws->price[c], k), splat(1)), least = least_multiplier(c, price);
        const vec near = vec_sqrt(gap / pick(live, AT(ws->firmness[c], k), splat(1)));
        const vec margin = lesser(gap / greater(vec_magnitude(g), near), 0.5 * (price - least));
        const vec m = only(live, AT(ws->point.multiplier[c], k));
        const vec above = lesser(greater(m - least, margin), price - least - margin);
        const vec below = c < NHARD ? splat(1) : greater(price - least - above, margin);
        PUT(ws->above[c], k, above);
        PUT(ws->below[c], k, below);
        PUT(ws->slack[c], k, greater(-g, gap / above));
        PUT(ws->excess[c], k, c < NHARD ? splat(0) : greater(only(below < above, g), gap / below));
    }
    ws->unmet = 1;
}

/* Springs that take each product to its aim. */
static void aim_springs(Workspace *ws) {
    FOR(c, NLIMITS) FOR_BLOCKS(k) {
        const mask live = takes_part(ws, c, k);
        const vec above = AT(ws->above[c], k), below = AT(ws->below[c], k);
        const vec give = AT(ws->slack[c], k) / above + AT(ws->excess[c], k) / below;
        const vec stiffness = 1 / (give + 1 / (RIGIDITY * AT(ws->firmness[c], k)));
        const vec stretch = AT(ws->constraint[c], k) + AT(ws->slack_aim[c], k) / above
            - AT(ws->excess_aim[c], k) / below;
        const vec m = least_multiplier(c, AT(ws->price[c], k)) + above;
        PUT(ws->stiffness[c], k, only(live, stiffness));
        PUT(ws->force[c], k, only(live, m + stiffness * stretch));
    }
}

typedef struct { vec multiplier, slack, excess; } Change;

static inline Change interior_change(const Workspace *ws, int c, int k) {
    const mask live = takes_part(ws, c, k);
    const vec above = AT(ws->above[c], k), slack = AT(ws->slack[c], k), excess = AT(ws->excess[c], k);
    const vec m = AT(ws->point.multiplier[c], k) + AT(ws->direction.multiplier[c], k)
        - least_multiplier(c, AT(ws->price[c], k)) - above;
    return (Change){
        only(live, m), only(live, (AT(ws->slack_aim[c], k) - slack * m) / above - slack),
        c < NHARD ? splat(0) : only(live, (AT(ws->excess_aim[c], k) + excess * m) / AT(ws->below[c], k) - excess),
    };
}

/* The step at which something reaches zero. The mean product along it is a polynomial. */
static double longest_step(const Workspace *ws, double *mean) {
    vec most = splat(1e-9), sums[3] = {0}, count = splat(1e-9);
    FOR(c, NLIMITS) FOR_BLOCKS(k) {
        const mask live = takes_part(ws, c, k);
        const Change d = interior_change(ws, c, k);
        const vec above = AT(ws->above[c], k), below = AT(ws->below[c], k);
        const vec slack = AT(ws->slack[c], k), excess = AT(ws->excess[c], k);
        most = greater(most, greater(-d.multiplier / above, -d.slack / slack));
        if (c >= NHARD) most = greater(most, greater(d.multiplier / below, -d.excess / excess));
        sums[0] += only(live, slack * above + excess * below);
        sums[1] += d.slack * above + d.excess * below + (slack - excess) * d.multiplier;
        sums[2] += (d.slack - d.excess) * d.multiplier;
        count += only(live, splat(c < NHARD ? 1 : 2));
    }
    FOR(i, 3) mean[i] = lane_sum(sums[i]) / lane_sum(count);
    return 1 / lane_max(most);
}

/* Returns how far from the solution it still is, or -1 where the Hessian is not positive. */
static double interior_step(Workspace *ws) {
    ALIGNED double mean[3];
    memset(ws->slack_aim, 0, sizeof ws->slack_aim);
    memset(ws->excess_aim, 0, sizeof ws->excess_aim);
    aim_springs(ws);
    if (solve_subproblem(ws) == INDEFINITE) return -1;
    double length = fmin(1, longest_step(ws, mean));
    const double share = (mean[0] + length * (mean[1] + length * mean[2])) / mean[0];
    const double aim = mean[0] * share * share * share;
    FOR(c, NLIMITS) FOR_BLOCKS(k) {
        const Change d = interior_change(ws, c, k);
        PUT(ws->slack_aim[c], k, aim - length * d.slack * d.multiplier);
        if (c >= NHARD) PUT(ws->excess_aim[c], k, aim + length * d.excess * d.multiplier);
    }
    aim_springs(ws);
    solve_subproblem(ws);
    length = fmin(1, TO_THE_EDGE * longest_step(ws, mean));
    FOR(c, NLIMITS) FOR_BLOCKS(k) {
        const Change d = interior_change(ws, c, k);
        PUT(ws->above[c], k, AT(ws->above[c], k) + length * d.multiplier);
        PUT(ws->slack[c], k, AT(ws->slack[c], k) + length * d.slack);
        if (c >= NHARD) PUT(ws->below[c], k, AT(ws->below[c], k) - length * d.multiplier);
        if (c >= NHARD) PUT(ws->excess[c], k, AT(ws->excess[c], k) + length * d.excess);
    }
    ws->unmet *= 1 - length;
    const double gap = mean[0] + length * (mean[1] + length * mean[2]);
    return fmax(gap / (ws->figures.size * ws->figures.size), UNMET_WEIGHT * ws->unmet);
}

/* The active set that the interior point is heading for. */
static void leave_interior(Workspace *ws) {
    FOR(c, NLIMITS) FOR_BLOCKS(k) {
        const vec price = AT(ws->price[c], k), firmness = AT(ws->firmness[c], k);
        const mask live = takes_part(ws, c, k);
        const mask is_slack = AT(ws->above[c], k) <= AT(ws->slack[c], k) * firmness;
        const mask gives_way = (AT(ws->below[c], k) <= AT(ws->excess[c], k) * firmness) & (splat(c) >= NHARD);
        const vec least = least_multiplier(c, price), force = only(live, pick(gives_way, price, least));
        set_spring(ws, c, k, live & ~is_slack & ~gives_way, least + AT(ws->above[c], k), force);
    }
}
