/* The model at many points, one in each lane. Every array has a row for each point. */
#include "vec.h"
#include "functions.h"
#include "tables.h"
#include "model.h"
#include "integrator.h"

const long pcmpc_size = sizeof(Tape);

/* Lanes past the end repeat the last point. */
static void gather(const double *rows, long left, int width, vec *to) {
    FOR(lane, LANES) FOR(i, width) to[i][lane] = rows[(lane < left ? lane : left - 1) * width + i];
}

#define EACH_POINT FOR(lane, LANES) if (at + lane < count)

/* `jacobian` may be NULL. */
void pcmpc_advance(Tape *tape, long count, const double *points, const double *parameters,
                   double (*next)[NX], double (*jacobian)[NX][NW]) {
    for (long at = 0; at < count; at += LANES) {
        vec w[NW], p[NP];
        gather(points + at * NW, count - at, NW, w);
        gather(parameters + at * NP, count - at, NP, p);
        advance(tape, p, w, JACOBIANS);
        EACH_POINT FOR(i, NX) next[at + lane][i] = w[i][lane];
        if (jacobian) FOR(j, NW) {
            FOR(i, NW) w[i] = splat(i == j);
            sweep_forward(tape, NULL, w, TANGENT);
            EACH_POINT FOR(i, NX) jacobian[at + lane][i][j] = w[i][lane];
        }
    }
}

/* `jacobian` comes filled with zeros. */
void pcmpc_measure(Tape *tape, long count, const double *points, const double *parameters,
                   double *output, double *jacobian) {
    for (long at = 0; at < count; at += LANES) {
        vec w[NW], p[NP], value[NC + 1], rows[CONSTRAINT_JACOBIAN_SIZE + 1];
        gather(points + at * NW, count - at, NW, w);
        gather(parameters + at * NP, count - at, NP, p);
        model_constraints(w, p, value, rows, tape->scratch);
        EACH_POINT {
            FOR(c, NC) output[(at + lane) * NC + c] = value[c][lane];
            FOR(e, CONSTRAINT_JACOBIAN_SIZE) jacobian[(at + lane) * NC * NW + ROW_AT[e]] = rows[e][lane];
        }
    }
}
