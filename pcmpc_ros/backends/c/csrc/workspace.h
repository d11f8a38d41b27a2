/* The arrays that the arithmetic works on. numpy/workspace.py describes them.
 *
 * Trajectories are stored [component][stage], so that one vec spans LANES stages.
 * The Riccati recursion runs stage by stage, so there one vec spans a row of a matrix.
 */
#define BLOCKS (HORIZON / LANES + 1)
#define STRIDE ((BLOCKS + 1) * LANES) /* room to read one stage ahead */
#define VECS(count) (((count) + LANES - 1) / LANES)
#define ROW_VECS VECS(NW)
#define FOR_BLOCKS(k) for (int k = 0; k <= HORIZON; k += LANES)
#define AT(series, k) load((series).at + (k))
#define PUT(series, k, value) store((series).at + (k), value)

typedef struct { double at[STRIDE]; } __attribute__((aligned(sizeof(vec)))) Series;
typedef union { vec part[ROW_VECS]; double at[ROW_VECS * LANES]; } Row;

typedef struct {
    int is_scaled, is_ahead;
    double tolerance, input_range, range_share, memory, last_motion;
    double residual, error, cost, violation, motion, size;
} Figures;

#define LEAST_REACH 1e-4 /* of a stage, as a share of the typical one; both are variances */
#define RIGIDITY 1e7     /* of a constraint that holds, over its firmness */
/* Floors far below any unit's range, so that no quotient or square of one overflows. */
#define NO_SIZE 1e-100 /* a size that counts as none */
#define LEAST_NORM 1e-140
#define LEAST_GIVE 1e-280 /* a variance, so the square of that */

typedef struct { vec primal, dual, magnitude, violation, multiplier, cost; } Sums;
typedef struct { Series w[NW], costate[NX], multiplier[NC]; } Point;

typedef struct {
    Row jacobian[NX]; /* [A B] */
    Row hessian[NW];  /* lower triangle */
    Row factor[NW];   /* state rows: the cost-to-go; input rows: eliminated and scaled */
    Row slope;        /* the linear terms that go with factor */
    double inverse_pivot[NU];
} Stage;

typedef struct {
    Figures figures;
    double state[NX], command[NU], lower[NU], upper[NU], max_change[NU];
    double stated_size[NW], typical[NW], steepness[NW], metric[NW], outlook[2][NX];
    Series parameters[NP];
    Point point, kept, origin, direction, searched;
    Series defect[NX], defect_weight[NX], gradient[NW], cost_gradient[NW], variance[NW];
    Series constraint[NC], reach[NC], firmness[NC], price[NC], violation_weight[NC];
    Series stiffness[NC], force[NC], expected[NC];

    Series origin_defect[NX], condensed[NW], factored_stiffness[NC], bare_hessian[SQUARES_SIZE];
    Series above[NC], below[NC], slack[NC], excess[NC], slack_aim[NC], excess_aim[NC];
    Series cone_stiffness[NCONES + 1];
    double damping[NW], least_pivot[NU], unmet;
    int factored_from, solved_from; /* the first stages from which these are up to date */
    int is_lenient;
    int searches, most_searches; /* tries at the active set, and any limit on them */
    vec new_rows[BLOCKS][CONSTRAINT_JACOBIAN_SIZE], rows[BLOCKS][CONSTRAINT_JACOBIAN_SIZE];
    vec block_hessian[NW * NW];
    Tape tape;
    Stage stage[HORIZON + 1];
} Workspace;

static inline void gather(const Series *series, int count, int k, vec *out) {
    UNROLLED FOR(i, count) out[i] = AT(series[i], k);
}

static inline void scatter(Series *series, int count, int k, const vec *in) {
    UNROLLED FOR(i, count) PUT(series[i], k, in[i]);
}

/* Of the lanes that start at stage k, those before stage `end`. */
static inline mask stages_before(int end, int k) {
    vec stage = {0};
    UNROLLED FOR(lane, LANES) stage[lane] = lane;
    return -(mask)((bits)(stage - splat(end - k)) >> 63); /* as a comparison, it can crash gcc 12 at -O1 */
}

/* A multiplier lies between zero, or for an equality minus the price, and the price. */
static inline vec least_multiplier(int c, vec price) { return IS_EQUALITY[c] ? -price : splat(0); }

static inline vec allowed(int c, vec multiplier, vec price) {
    return lesser(greater(multiplier, least_multiplier(c, price)), price);
}

static inline vec breach(int c, vec g) {
    return IS_EQUALITY[c] ? vec_magnitude(g) : greater(g, splat(0));
}
