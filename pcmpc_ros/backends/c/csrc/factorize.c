/* The Riccati factorisation. It is slow to compile, so it is compiled beside binding.c. */
#include "vec.h"
#include "functions.h"
#include "tables.h"
#include "model.h"
#include "integrator.h"
#include "workspace.h"
#include "riccati.h"

#define LENIENCE 1e-10 /* of an input's diagonal, added so that rounding leaves its pivot positive */

/* out = start + left' right, in one tile. */
static ALWAYS_INLINE void multiply_tile(Row *out, const Row *start, const Row *left,
                                        const Row *right, int i, int rows, int v, int vecs) {
    vec sum[TILE_ROWS][TILE_VECS];
    UNROLLED FOR(r, rows) UNROLLED FOR(c, vecs) sum[r][c] = start ? start[i + r].part[v + c] : splat(0);
    FOR(l, NX) UNROLLED FOR(r, rows) UNROLLED FOR(c, vecs)
        sum[r][c] += left[l].at[i + r] * right[l].part[v + c];
    UNROLLED FOR(r, rows) UNROLLED FOR(c, vecs) out[i + r].part[v + c] = sum[r][c];
}

static ALWAYS_INLINE void multiply_rows(Row *out, const Row *start, const Row *left,
                                        const Row *right, int i, int rows, int vecs) {
    int v = 0;
    for (; v + TILE_VECS <= vecs; v += TILE_VECS)
        multiply_tile(out, start, left, right, i, rows, v, TILE_VECS);
    if (vecs - v == 2) multiply_tile(out, start, left, right, i, rows, v, 2);
    if (vecs - v == 1) multiply_tile(out, start, left, right, i, rows, v, 1);
}

static inline void add_future_in_tiles(Stage *restrict stage, const Stage *restrict next) {
    Row product[NX];
    const Row *jacobian = stage->jacobian;
    int i = 0, j = 0;
    for (; i + TILE_ROWS <= NX; i += TILE_ROWS)
        multiply_rows(product, NULL, next->factor, jacobian, i, TILE_ROWS, ROW_VECS);
    if (NX % TILE_ROWS) multiply_rows(product, NULL, next->factor, jacobian, i, NX % TILE_ROWS, ROW_VECS);
    for (; j + TILE_ROWS <= NW; j += TILE_ROWS)
        multiply_rows(stage->factor, stage->hessian, jacobian, product, j, TILE_ROWS, VECS(j + TILE_ROWS));
    if (NW % TILE_ROWS)
        multiply_rows(stage->factor, stage->hessian, jacobian, product, j, NW % TILE_ROWS, ROW_VECS);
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
static inline int eliminate_inputs(const Workspace *ws, Stage *stage) {
    int positive = 1;
    ALIGNED double extra[NU];
    /* Lenient, it bears with inputs that do the same as others, or nothing. */
    UNROLLED FOR(u, NU) extra[u] = ws->damping[NX + u]
        + (ws->is_lenient ? LENIENCE * fabs(stage->factor[NX + u].at[NX + u]) : 0);
    UNROLLED FOR(back, NU) {
        const int j = NW - 1 - back;
        const Row row = stage->factor[j];
        double pivot = row.at[j] + extra[j - NX];
        if (fabs(pivot) < ws->least_pivot[j - NX]) pivot = ws->least_pivot[j - NX];
        positive &= pivot >= 0 && pivot < INFINITY;
        const double inverse = stage->inverse_pivot[j - NX] = pivot == 0 ? 0 : 1 / pivot;
        UNROLLED FOR(v, ROW_VECS) {
            const vec scaled = stage->factor[j].part[v] = inverse * row.part[v];
            if (IS_LARGE) {
                for (int i = v * LANES; i < j; i++) stage->factor[i].part[v] -= row.at[i] * scaled;
            } else {
                UNROLLED FOR(i, NW) if (i < j && i >= v * LANES)
                    stage->factor[i].part[v] -= row.at[i] * scaled;
            }
        }
    }
    return positive;
}

/* Factorises the stages that are out of date. Positive pivots tell a minimum from a saddle. */
ACROSS_FILES int factorize(Workspace *ws) {
    if (ws->solved_from < ws->factored_from) ws->solved_from = ws->factored_from;
    const int is_damped = ws->damping[NW - 1] != 0;
    for (int k = ws->factored_from - 1; k >= 0; k--) {
        Stage *stage = &ws->stage[k];
        if (k == HORIZON) {
            FOR(i, NX) stage->factor[i] = stage->hessian[i];
        } else {
            if (IS_LARGE) add_future_in_tiles(stage, stage + 1); else add_future(stage, stage + 1);
            if (!eliminate_inputs(ws, stage)) return ws->factored_from = k + 1, 0;
        }
        if (is_damped) FOR(i, NX) stage->factor[i].at[i] += ws->damping[i];
        if (IS_LARGE) FOR(i, NX) FOR(j, i) stage->factor[j].at[i] = stage->factor[i].at[j];
    }
    return ws->factored_from = 0, 1;
}
