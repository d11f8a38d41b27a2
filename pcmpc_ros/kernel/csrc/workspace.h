/* All the memory of one controller. The caller allocates it once, zeroed and aligned.
 *
 * Trajectories are stored [component][stage], so that one vec spans LANES stages.
 * The Riccati recursion runs stage by stage, so there one vec spans a row of a matrix.
 */
#define NU (NW - NX)
#define BLOCKS (HORIZON / LANES + 1)
#define STRIDE ((BLOCKS + 1) * LANES) /* room to read one stage ahead */
#define ROW_VECS ((NW + LANES - 1) / LANES)
#define EVALUATIONS (SUBSTEPS * SLOPES)
#define FOR_BLOCKS(k) for (int k = 0; k <= HORIZON; k += LANES)

typedef struct { double at[STRIDE]; } __attribute__((aligned(sizeof(vec)))) Series;
typedef union { vec part[ROW_VECS]; double at[ROW_VECS * LANES]; } Row;

/* Mirrors Figures in base.py, which describes each field. */
typedef struct {
    double mode, barrier, penalty, least_slack;
    double residual, violation, merit, cost_steepness, barrier_error, merit_slope;
} Figures;

enum { ACTIVE_SET, INTERIOR, FROZEN };

/* A constraint g <= 0 reads g + slack - excess = 0, and headroom = penalty - multiplier. */
typedef struct {
    Series w[NW], costate[NX], multiplier[NC], slack[NC], excess[NC], headroom[NC];
} Point;

typedef struct {
    Row jacobian[NX]; /* [A B] */
    Row hessian[NW];  /* lower triangle */
    Row factor[NW];   /* state rows: the cost-to-go; input rows: eliminated and scaled */
    Row slope;        /* the linear terms that go with factor */
    double inverse_pivot[NU];
} Stage;

/* What one evaluation of the dynamics leaves for the derivative sweeps. */
typedef struct {
    vec w[NW], adjoint[NPLANT], tangent[NW];
    vec jacobian[DYNAMICS_JACOBIAN_SIZE], hessian[DYNAMICS_HESSIAN_SIZE];
} Tape;

typedef struct {
    Figures figures;
    double state[NX], command[NU], lower[NU], upper[NU], max_change[NU];
    Series parameters[NP];
    Point point, kept, origin, direction;
    Series defect[NX], origin_defect[NX], gradient[NW], cost_gradient[NW], constraint[NC];
    Series stiffness[NC], offset[NC], condensed[NW];
    vec constraint_jacobian[BLOCKS][CONSTRAINT_JACOBIAN_SIZE];
    vec block_hessian[NW * NW];
    Tape tape[EVALUATIONS];
    Stage stage[HORIZON + 1];
} Workspace;

static inline void gather(const Series *series, int count, int k, vec *out) {
    UNROLLED FOR(i, count) out[i] = load(series[i].at + k);
}

static inline void scatter(Series *series, int count, int k, const vec *in) {
    UNROLLED FOR(i, count) store(series[i].at + k, in[i]);
}

/* Of the lanes that start at stage k, those before stage `end`. */
static inline mask stages_before(int end, int k) {
    vec stage = {0};
    UNROLLED FOR(lane, LANES) stage[lane] = lane;
    return stage < splat(end - k);
}
