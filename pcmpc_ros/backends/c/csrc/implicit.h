/* The sweeps through a diagonally implicit scheme. Each slope k solves k = f(z + OWN k, u) by
 * Newton's method. Its derivatives follow from that equation, not from the iteration. */

#define MOST_ITERATIONS 60
#define SOLVED 1e-28       /* squared, and relative to the size of the equation's terms */
#define NEARLY_SOLVED 1e-16
#define USUAL_ITERATIONS 3 /* after these, rounding is suspected */
#define LEAST_TERMS 1e-3   /* of the largest variable */
#define SWAP_ABOVE 1e3 /* times the diagonal's product: under it, a pivot is good enough */
#define QUICK 1e-2 /* of the squared error: a step that leaves more is slow */
#define WORTH_A_MATRIX 1e4 /* times SOLVED: nearer than that, the old matrix will do */

static inline void swap_where(mask m, vec *a, vec *b) {
    const vec first = *a;
    *a = pick(m, *b, first);
    *b = pick(m, first, *b);
}

/* Eliminates in I - OWN df/dx. Each lane swaps its own rows, where a pivot would be small. */
static void factor_step(Entry *entry) {
    vec (*a)[NPLANT] = entry->factors;
    FOR(i, NPLANT) FOR(j, NPLANT) a[i][j] = splat(i == j);
    FOR(e, DYNAMICS_JACOBIAN_SIZE) if (JACOBIAN_AT[e] % NW < NPLANT)
        a[JACOBIAN_AT[e] / NW][JACOBIAN_AT[e] % NW] -= OWN * entry->jacobian[e];
    FOR(j, NPLANT) {
        for (int i = j + 1; i < NPLANT; i++) {
            /* These products are the same in any units. */
            const mask m = vec_magnitude(a[i][j] * a[j][i]) > SWAP_ABOVE * vec_magnitude(a[j][j] * a[i][i]);
            entry->swaps[j][i] = m | ((a[j][j] == 0) & (a[i][j] != 0));
            if ((entry->is_swapped[j][i] = any(entry->swaps[j][i])))
                for (int l = j; l < NPLANT; l++) swap_where(entry->swaps[j][i], &a[j][l], &a[i][l]);
        }
        a[j][j] = 1 / a[j][j];
        for (int i = j + 1; i < NPLANT; i++) {
            const vec ratio = a[i][j] *= a[j][j];
            for (int l = j + 1; l < NPLANT; l++) a[i][l] -= ratio * a[j][l];
        }
    }
}

static void solve_step(const Entry *entry, vec *restrict b) {
    FOR(j, NPLANT) {
        for (int i = j + 1; i < NPLANT; i++)
            if (entry->is_swapped[j][i]) swap_where(entry->swaps[j][i], &b[j], &b[i]);
        for (int i = j + 1; i < NPLANT; i++) b[i] -= entry->factors[i][j] * b[j];
    }
    for (int i = NPLANT - 1; i >= 0; i--) {
        b[i] *= entry->factors[i][i];
        FOR(l, i) b[l] -= entry->factors[l][i] * b[i];
    }
}

static void solve_step_transposed(const Entry *entry, vec *restrict b) {
    FOR(i, NPLANT) {
        b[i] *= entry->factors[i][i];
        for (int l = i + 1; l < NPLANT; l++) b[l] -= entry->factors[i][l] * b[i];
    }
    for (int j = NPLANT - 1; j >= 0; j--) {
        for (int i = j + 1; i < NPLANT; i++) b[j] -= entry->factors[i][j] * b[i];
        for (int i = NPLANT - 1; i > j; i--)
            if (entry->is_swapped[j][i]) swap_where(entry->swaps[j][i], &b[j], &b[i]);
    }
}

static void linearize_step(Entry *entry, const vec *p, vec *scratch) {
    vec slope[NPLANT];
    model_dynamics(entry->w, p, slope, entry->jacobian, scratch);
    factor_step(entry);
}

static vec step_error(const vec *z, const vec *at, const vec *p, const vec *weight, vec *error, vec *scratch) {
    vec sum = {0};
    model_slope(at, p, error, scratch);
    FOR(i, NPLANT) {
        error[i] = z[i] + OWN * error[i] - at[i];
        sum += error[i] * weight[i] * error[i] * weight[i];
    }
    return sum;
}

/* Terms that cancel show in no derivative, as gravity's do about an upright axis. Their rounding
 * would then seem large beside a speed of zero, and no step could lessen it. */
static void allow_for_hidden_terms(mask open, const vec *w, vec *weight) {
    vec largest = {0};
    FOR(i, NW) largest = pick(vec_magnitude(w[i]) > largest, vec_magnitude(w[i]), largest);
    FOR(i, NPLANT) weight[i] = pick(open, 1 / (1 / weight[i] + LEAST_TERMS * largest), weight[i]);
}

/* Solves w = z + OWN f(w), from the point and with the matrix of `last` for as long as that is
 * quick. Where it finds no solution, it leaves NaN. */
static void solve_stage(Entry *entry, const Entry *last, const vec *z, const vec *p, vec *scratch) {
    vec error[NPLANT], weight[NPLANT], step[NPLANT], trial[NW], trial_error[NPLANT], *w = entry->w;
    FOR(i, NW) trial[i] = w[i] = last->w[i];
    FOR(i, NPLANT) weight[i] = vec_magnitude(z[i]) + vec_magnitude(w[i]) + 1e-140;
    FOR(e, DYNAMICS_JACOBIAN_SIZE)
        weight[JACOBIAN_AT[e] / NW] += OWN * vec_magnitude(last->jacobian[e] * w[JACOBIAN_AT[e] % NW]);
    step_error(z, w, p, weight, error, scratch);
    FOR(i, NPLANT) step[i] = error[i];
    solve_step(last, step);
    FOR(e, DYNAMICS_JACOBIAN_SIZE) if (JACOBIAN_AT[e] % NW < NPLANT) weight[JACOBIAN_AT[e] / NW] +=
        OWN * vec_magnitude(last->jacobian[e] * step[JACOBIAN_AT[e] % NW]);
    vec size = {0}, length = splat(1);
    FOR(i, NPLANT) {
        weight[i] = 1 / (weight[i] + vec_magnitude(error[i]) + vec_magnitude(step[i]));
        size += error[i] * weight[i] * error[i] * weight[i];
    }
    mask open = size > SOLVED;
    for (int count = 0; count < MOST_ITERATIONS && any(open); count++) {
        if (count == USUAL_ITERATIONS) {
            allow_for_hidden_terms(open, w, weight);
            size = step_error(z, w, p, weight, error, scratch);
            open &= size > SOLVED;
        }
        FOR(i, NPLANT) trial[i] = w[i] + length * step[i];
        const vec trial_size = step_error(z, trial, p, weight, trial_error, scratch);
        const mask is_better = open & (trial_size < size), is_slow = open & ~(trial_size < QUICK * size);
        FOR(i, NPLANT) {
            w[i] = pick(is_better, trial[i], w[i]);
            error[i] = pick(is_better, trial_error[i], error[i]);
        }
        size = pick(is_better, trial_size, size);
        length = pick(is_better, splat(1), 0.5 * length);
        open &= (size > SOLVED) & ~(is_slow & ~is_better & (size < NEARLY_SOLVED));
        if (any(open & is_slow & (size > WORTH_A_MATRIX * SOLVED))) {
            linearize_step(entry, p, scratch);
            last = entry;
        }
        FOR(i, NPLANT) step[i] = error[i];
        solve_step(last, step);
    }
    FOR(i, NPLANT) w[i] = pick(size < NEARLY_SOLVED, w[i] + step[i], splat(NAN));
    linearize_step(entry, p, scratch);
}

/* As in explicit.h. The last stage's point is the next state. */
static void sweep_forward(Tape *tape, const vec *p, vec *restrict x, int how) {
    if (how != TANGENT) {
        FOR(i, NW) tape->entry->w[i] = x[i];
        linearize_step(tape->entry, p, tape->scratch);
    }
    FOR(substep, SUBSTEPS) {
        vec slopes[SLOPES][NPLANT], z[NW];
        FOR(s, SLOPES) {
            Entry *entry = &tape->entry[substep * SLOPES + s];
            FOR(i, NW) z[i] = x[i];
            FOR(j, s) FOR(i, NPLANT) z[i] += EARLIER[s * SLOPES + j] * slopes[j][i];
            if (how == TANGENT) {
                FOR(i, NPLANT) slopes[s][i] = splat(0);
                add_dynamics_times(entry->jacobian, z, slopes[s]);
                solve_step(entry, slopes[s]);
                FOR(i, NW) entry->tangent[i] = i < NPLANT ? z[i] + OWN * slopes[s][i] : z[i];
            } else {
                solve_stage(entry, entry == tape->entry ? entry : entry - 1, z, p, tape->scratch);
                FOR(i, NPLANT) slopes[s][i] = (entry->w[i] - z[i]) * (1 / OWN);
            }
        }
        const Entry *end = &tape->entry[substep * SLOPES + SLOPES - 1];
        FOR(i, NPLANT) x[i] = how == TANGENT ? end->tangent[i] : end->w[i];
    }
}

static void sweep_backward(Tape *tape, const vec *p, vec *restrict gradient, int how) {
    for (int substep = SUBSTEPS - 1; substep >= 0; substep--) {
        vec after[NPLANT], through[SLOPES][NW] = {{{0}}};
        FOR(i, NPLANT) after[i] = gradient[i];
        for (int s = SLOPES - 1; s >= 0; s--) {
            Entry *entry = &tape->entry[substep * SLOPES + s];
            vec adjoint[NPLANT];
            if (how == TANGENT) add_dynamics_hessian_times(entry->hessian, entry->tangent, through[s]);
            FOR(i, NPLANT) adjoint[i] = WEIGHT[s] * after[i] + OWN * through[s][i];
            for (int j = s + 1; j < SLOPES; j++)
                FOR(i, NPLANT) adjoint[i] += EARLIER[j * SLOPES + s] * through[j][i];
            solve_step_transposed(entry, adjoint);
            add_dynamics_transposed_times(entry->jacobian, adjoint, through[s]);
            if (how != TANGENT) FOR(i, NPLANT) entry->adjoint[i] = adjoint[i];
            FOR(i, NW) gradient[i] += through[s][i];
        }
    }
}
