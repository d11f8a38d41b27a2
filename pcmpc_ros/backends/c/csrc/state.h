/* What the algorithm remembers from step to step. It holds no pointer, so it may be moved. */

typedef enum {
    CONVERGED, RELAXED, ITERATION_LIMIT, TIME_LIMIT, STALLED, MODEL_UNDEFINED, /* as in result.py */
    NO_STATUS /* the work goes on */
} Status;

typedef enum { PC, SHIFT, LOOKAHEAD } Method;

typedef enum {
    COLD,       /* there is no plan */
    STARTED,    /* there is a first solution, but no telling yet whether the plant follows it */
    TRACKING,   /* the last step converged */
    GAVE_WAY,   /* it did, but a constraint gave way */
    UNFINISHED, /* its corrections were cut short */
    RECOVERING  /* its descent was cut short */
} Mode;

/* How the next step gets to where its corrections begin. */
typedef enum {
    UNPREPARED,
    NOWHERE, /* it must recover */
    BY_PREDICTION,
    BY_OLD_FACTORS, /* a prediction that waits for the new parameters */
    AS_SHIFTED,
    UNDECIDED /* by a prediction, from the stage that the state will prove to be nearer */
} Start;

typedef struct { int corrections, cold_corrections, reuses; double step_seconds, prepare_seconds; } Allowance;
typedef struct { int corrections, factorizations, limit; double deadline; } Effort;
typedef struct { double residual; int corrections, factorizations; } Outcome;

typedef struct {
    double values[NSTATED + 1][HORIZON + 1]; /* the parameters from the next step on */
    double loaded[NSTATED + 1][HORIZON + 1]; /* and those of the last */
    /* Of each parameter and each input's range: at the last scaling, and at the last step. */
    double sizes[NSTATED + NU], last_sizes[NSTATED + NU];
    double last_state[NPLANT], last_input[NU], nominal_input[NU], given_nominal[NU];
    char was_changed[NSTATED + NU], is_set[NSTATED + 1], is_preview[NSTATED + 1];
    int is_first, is_any_set, has_given_nominal, has_new_values, is_resized, preview_moves, starts_to_move;
} Feed;

typedef struct {
    Point best;
    Series best_price[NC + 1], users_plan[NW];
    Figures best_figures;
    double best_typical[NW];
    double damping; /* the last that made the Hessian positive */
    int has_users_states, has_users_inputs, met_negative_curvature;
    int attempt; /* cold starts in a row that came to nothing */
} Recovery;

typedef struct { Series plan[NW]; int has_plan, is_ahead; } Fallback;

typedef struct {
    Method method;
    Mode mode;
    Start start;
    int is_timed, scaled_for, wasted;
    int is_starting; /* whether it goes on with a cold start */
    int reuses_left;       /* steps that the factorisation may yet serve */
    int fresh_corrections; /* what the step needed for which it was made */
    int extra_corrections; /* and what later ones have needed beyond that */
    long scalings, recoveries;
    Allowance allowance;
    Effort effort;
    Workspace ws;
    Feed feed;
    Recovery recovery;
    Fallback fallback;
    LeastDistance projection;
} Solver;

static inline int is_failure(Status status) { return status == STALLED || status == MODEL_UNDEFINED; }

static inline void start_clock(Effort *effort, double seconds) {
    effort->deadline = seconds < INFINITY ? clock_seconds() + seconds : INFINITY;
}

static inline Status exhausted(const Effort *effort) {
    if (effort->corrections >= effort->limit) return ITERATION_LIMIT;
    return effort->deadline < INFINITY && clock_seconds() > effort->deadline ? TIME_LIMIT : NO_STATUS;
}
