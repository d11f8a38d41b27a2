/* The model at one point: where it goes, what its outputs are, and the Jacobians of both. */
#include "vec.h"
#include "functions.h"
#include "tables.h"
#include "model.h"
#include "integrator.h"

/* motion.py reads the arrays by this order. */
typedef struct {
    double w[NW], p[NP], next[NX], jacobian[NX][NW], output[NC], output_jacobian[NC][NW];
    Tape tape;
} Motion;

static inline void spread_point(const Motion *m, vec *w, vec *p) {
    FOR(i, NW) w[i] = splat(m->w[i]);
    FOR(i, NP) p[i] = splat(m->p[i]);
}

/* Each lane takes one column, from this one on. */
static inline void unit_columns(int first, vec *columns) {
    FOR(i, NW) columns[i] = splat(0);
    FOR(lane, LANES) if (first + lane < NW) columns[first + lane][lane] = 1;
}

void pcmpc_advance(Motion *m) {
    vec w[NW], p[NP];
    spread_point(m, w, p);
    advance(&m->tape, p, w, JACOBIANS);
    FOR(i, NX) m->next[i] = w[i][0];
}

/* Of the last advance. */
void pcmpc_differentiate(Motion *m) {
    for (int j = 0; j < NW; j += LANES) {
        vec columns[NW];
        unit_columns(j, columns);
        sweep_forward(&m->tape, NULL, columns, TANGENT);
        FOR(i, NX) FOR(lane, LANES) if (j + lane < NW) m->jacobian[i][j + lane] = columns[i][lane];
    }
}

void pcmpc_measure(Motion *m) {
    vec w[NW], p[NP], value[NC + 1], rows[CONSTRAINT_JACOBIAN_SIZE + 1];
    spread_point(m, w, p);
    model_constraints(w, p, value, rows, m->tape.scratch);
    FOR(c, NC) m->output[c] = value[c][0];
    FOR(e, CONSTRAINT_JACOBIAN_SIZE) m->output_jacobian[ROW_AT[e] / NW][ROW_AT[e] % NW] = rows[e][0];
}
