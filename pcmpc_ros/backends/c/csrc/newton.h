/* The paper's corrections: full Newton steps with the exact Hessian. */

/* Newton's residual may rise for a while on its way to a solution. After this many steps with no
 * new low, the steps have failed. */
#define PATIENCE 4
#define NEW_LOW 0.9
#define REUSE_BELOW 1e-2 /* a residual */

/* Corrects until the residual is within the tolerance. NO_STATUS means that full steps fail.
 * With `may_reuse`, the last factorisation serves again while that promises to be quicker. */
APART Status correct(Workspace *ws, Effort *effort, double residual, int may_reuse) {
    const double tolerance = ws->figures.tolerance;
    double lowest = residual, rate = 0;
    int strikes = 0;
    while (residual > tolerance) {
        if (residual == INFINITY || strikes >= PATIENCE) return NO_STATUS;
        const Status reason = exhausted(effort);
        if (reason != NO_STATUS) return strikes ? NO_STATUS : reason;
        if (may_reuse && residual < REUSE_BELOW && residual * rate * rate < tolerance) {
            const double before = residual;
            residual = refine(ws);
            rate = residual / before;
        } else {
            residual = newton_step(ws);
            rate = 0;
            effort->factorizations++;
        }
        effort->corrections++;
        if (residual < NEW_LOW * lowest) {
            lowest = residual;
            strikes = 0;
        } else {
            strikes++;
            may_reuse = 0;
        }
    }
    return CONVERGED;
}
