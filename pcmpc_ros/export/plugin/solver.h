/* The exported library, with what a loop needs beyond it. */
#ifndef PCMPC_SOLVER_H
#define PCMPC_SOLVER_H

#include "mpc.h"

#ifdef __cplusplus
extern "C" {
#endif

/* All parameters at all stages, row by row. The caller has checked them. */
void mpc_impose(mpc_controller *controller, const double *values);

/* Reads them in that form. */
void mpc_read_values(mpc_controller *controller, double *values);

/* The nominal input in this state. `mobility` may be NULL. Otherwise it gets, for an arm that stands
 * still there, each joint's acceleration for a unit of each effort. */
void mpc_at_rest(mpc_controller *controller, const double *state, double *input, double *mobility);

/* Moves an input to within its limits. */
void mpc_confine(mpc_controller *controller, double *input);

/* The next step may try so many active sets and interior points in all, or with 0 any number.
 * Far from a plan, the search for one correction could take a hundred periods. */
void mpc_ration_searches(mpc_controller *controller, int most);

/* Its scales and its factorisation do not age. They are still renewed if they serve badly, or a value jumps. */
void mpc_defer_renewal(mpc_controller *controller);

/* The next step renews both. */
void mpc_ask_renewal(mpc_controller *controller);

#ifdef __cplusplus
}
#endif

#endif
