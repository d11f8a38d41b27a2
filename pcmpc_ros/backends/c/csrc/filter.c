/* An extended Kalman filter over w: the states, the inputs and the learned parameters.
 * The inputs are known, so their part of the covariance stays zero. */
#include "motion.h"

#define GATE 36.0  /* six deviations, squared */
#define PATIENCE 2 /* wild readings in a row, before the next counts as a true jump */
#define ABSURD 1e100 /* a surprise that is never a jump, since taking it would overflow the covariance */
#define TURN 6.283185307179586
#define LEVEL_MEMORY 8 /* readings, over which the usual error is averaged */
#define JUMP_DOUBT 1e4 /* times a jump's square, so that the new reading outweighs the estimate */
#define MOST_WIDENING 100 /* of the gate's level by one jump */

/* estimator/core.py reads the arrays by this order, and says what they mean. */
typedef struct {
    Motion m;
    double covariance[NW][NW], level[NC], streak[NC], rejected;
    double reading[NC], variance[NC], wraps[NC], drift[NW], doubt[NW], sign[NW], least[NW], most[NW];
    double is_pending, rows[NC][NW], spread[NC][NW], gain[NC][NW];
} Filter;

const long pcmpc_size = sizeof(Filter), pcmpc_offset = sizeof(Motion);

/* Joseph's form, which rounding cannot make negative. */
void pcmpc_finish(Filter *f) {
    if (!f->is_pending) return;
    f->is_pending = 0;
    double(*P)[NW] = f->covariance;
    FOR(i, NW) {
        ALIGNED double row[NW], back[NC];
        FOR(j, NW) row[j] = P[i][j];
        FOR(c, NC) FOR(j, NW) row[j] -= f->gain[c][i] * f->spread[c][j];
        FOR(c, NC) back[c] = f->variance[c] * f->gain[c][i];
        FOR(c, NC) FOR(j, NW) back[c] -= row[j] * f->rows[c][j];
        FOR(c, NC) FOR(j, NW) row[j] += back[c] * f->gain[c][j];
        FOR(j, NW) P[i][j] = row[j];
    }
    FOR(i, NW) FOR(j, i) P[i][j] = P[j][i] = (P[i][j] + P[j][i]) / 2;
}

void pcmpc_predict(Filter *f) {
    Motion *m = &f->m;
    double(*P)[NW] = f->covariance;
    ALIGNED double moved[NX][NW] = {{0}}, turned[NW][NX];
    pcmpc_finish(f);
    pcmpc_advance(m);
    pcmpc_differentiate(m);
    FOR(i, NX) FOR(k, NW) FOR(j, NW) moved[i][j] += m->jacobian[i][k] * P[k][j];
    FOR(i, NX) FOR(k, NW) turned[k][i] = m->jacobian[i][k];
    FOR(i, NX) {
        ALIGNED double row[NX] = {0};
        FOR(k, NW) FOR(j, NX) row[j] += moved[i][k] * turned[k][j];
        FOR(j, i + 1) P[i][j] = P[j][i] = row[j];
        for (int j = NX; j < NW; j++) P[i][j] = P[j][i] = moved[i][j];
        m->w[i] = m->next[i];
    }
    FOR(i, NW) P[i][i] += m->p[NP - 1] * f->drift[i];
}

static void find_spread(Filter *f, int c) {
    FOR(j, NW) f->spread[c][j] = 0;
    FOR(k, NW) if (f->rows[c][k] != 0) FOR(j, NW) f->spread[c][j] += f->rows[c][k] * f->covariance[k][j];
}

static double dot(const double *a, const double *b) {
    double sum = 0;
    FOR(j, NW) sum += a[j] * b[j];
    return sum;
}

/* Whether the reading is to be used. After a true jump, the states are in doubt again. */
static int passes_gate(Filter *f, int c, double error, int *has_jumped) {
    double surprise = error * error / (dot(f->spread[c], f->rows[c]) + f->variance[c]);
    if (surprise <= GATE * fmax(f->level[c], 1)) {
        f->level[c] += (surprise - f->level[c]) / LEVEL_MEMORY;
    } else if (f->streak[c] >= PATIENCE && surprise < ABSURD) {
        double known = 0;
        FOR(j, NX) known += f->rows[c][j] * f->rows[c][j] * f->doubt[j];
        FOR(j, NX) {
            double far = f->rows[c][j] != 0 && known > 0 ? JUMP_DOUBT * error * error / known : 0;
            f->covariance[j][j] += f->doubt[j] * (1 + far);
        }
        f->level[c] = fmin(surprise, MOST_WIDENING * fmax(f->level[c], 1));
        *has_jumped = 1;
    } else {
        f->streak[c]++;
        f->rejected++;
        return 0;
    }
    f->streak[c] = 0;
    return 1;
}

/* Moves the estimate, and leaves the covariance to finish(). Returns whether all is finite. */
int pcmpc_correct(Filter *f) {
    Motion *m = &f->m;
    ALIGNED double error[NC], factor[NC][NC], pivot[NC];
    double sum = 0;
    int has_jumped = 0;
    pcmpc_finish(f);
    pcmpc_measure(m);
    FOR(c, NC) {
        error[c] = f->reading[c] - m->output[c];
        if (f->wraps[c]) error[c] -= TURN * nearbyint(error[c] / TURN);
        FOR(j, NW) f->rows[c][j] = m->output_jacobian[c][j];
        find_spread(f, c);
        if (isnan(f->reading[c]) || !passes_gate(f, c, error[c], &has_jumped)) {
            FOR(j, NW) f->rows[c][j] = f->spread[c][j] = 0;
            error[c] = 0;
        }
    }
    FOR(c, NC) {
        if (has_jumped) find_spread(f, c);
        FOR(j, NW) f->gain[c][j] = f->spread[c][j];
        pivot[c] = dot(f->spread[c], f->rows[c]);
        FOR(d, c) {
            double entry = dot(f->spread[c], f->rows[d]);
            FOR(e, d) entry -= factor[c][e] * factor[d][e] * pivot[e];
            factor[c][d] = entry / pivot[d];
            pivot[c] -= factor[c][d] * entry;
            FOR(j, NW) f->gain[c][j] -= factor[c][d] * f->gain[d][j];
        }
        pivot[c] = fmax(pivot[c], 0) + f->variance[c];
    }
    for (int c = NC - 1; c >= 0; c--) {
        FOR(j, NW) f->gain[c][j] /= pivot[c];
        for (int d = c + 1; d < NC; d++) FOR(j, NW) f->gain[c][j] -= factor[d][c] * f->gain[d][j];
    }
    FOR(j, NW) {
        double value = m->w[j], sign = f->sign[j];
        FOR(c, NC) value += f->gain[c][j] * error[c];
        sum += value + f->covariance[j][j];
        if (sign) value = sign * fmax(sign * value, fmax(sign * m->w[j] / 2, f->least[j]));
        m->w[j] = fmax(fmin(value, f->most[j]), -f->most[j]);
    }
    f->is_pending = 1;
    return isfinite(sum);
}
