/* The whole step: from the parameters and a state to the input. It allocates nothing, and keeps
 * all that it knows in one Solver. backends/numpy has the same algorithm under the same names.
 *
 * Whatever includes this first defines clock_seconds(). */
#include "vec.h"
#include "functions.h"
#include "tables.h"
#include "model.h"
#include "integrator.h"
#include "workspace.h"

/* The arithmetic */
#include "cones.h"
#include "linearize.h"
#include "evaluate.h"
#include "riccati.h"
#include "subproblem.h"
#include "interior.h"
#include "scales.h"
#include "prices.h"
#include "merit.h"
#include "rollout.h"
#include "active_set.h"
#include "iterate.h"
#include "least_distance.h"
#include "input_limits.h"

/* The algorithm */
#include "state.h"
#include "feed.h"
#include "newton.h"
#include "descent.h"
#include "guesses.h"
#include "recovery.h"
#include "fallback.h"
#include "tracker.h"
