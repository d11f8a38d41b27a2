/* The model at one point, for all that is not the solver. */
#include "motion.h"

const long pcmpc_size = sizeof(Motion);
