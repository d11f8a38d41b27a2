/* The shortest step that meets linear inequalities. Lawson and Hanson reduce that to least squares
 * with weights that may not be negative, of one column for each face. */

#define MOST_CUTS (NINPUT_ROWS ? 2 * NU + 2 : 1) /* earlier tangents that a projection keeps */
#define MOST_FACES (NINPUT_ROWS ? NINPUT_ROWS + MOST_CUTS + 2 * NU : 1)
#define HEIGHT (NINPUT_ROWS ? NU + 1 : 1)
#define FAR_FACE 1e8   /* times the distance beyond the worst */
#define DEPENDENT 1e-10 /* of a column's length, outside the span of those before it */
#define NO_GAIN 1e-12

typedef struct {
    double column[MOST_FACES][HEIGHT]; /* a face's inward normal, then the distance beyond it */
    double weight[HEIGHT], left[HEIGHT]; /* of the chosen columns, and what they leave of the aim */
    double basis[HEIGHT][HEIGHT], triangle[HEIGHT][HEIGHT]; /* their QR factors, by column */
    double cut[MOST_CUTS][NU + 1];      /* a slope, then the excess */
    int chosen[HEIGHT], faces, count;
    char is_tried[MOST_FACES];
} LeastDistance;

static inline double inner(const double *a, const double *b) {
    double sum = 0;
    FOR(i, HEIGHT) sum += a[i] * b[i];
    return sum;
}

/* Extends the factors by this chosen column. Returns whether it is independent of the earlier. */
static int orthogonalize(LeastDistance *d, int place) {
    const double *column = d->column[d->chosen[place]];
    double *q = d->basis[place], *r = d->triangle[place];
    FOR(i, HEIGHT) {
        q[i] = column[i];
        r[i] = 0;
    }
    FOR(pass, 2) FOR(j, place) {
        const double along = inner(d->basis[j], q);
        r[j] += along;
        FOR(i, HEIGHT) q[i] -= along * d->basis[j][i];
    }
    r[place] = sqrt(inner(q, q));
    FOR(i, HEIGHT) q[i] /= r[place];
    return r[place] > DEPENDENT * sqrt(inner(column, column));
}

/* Moves the weights towards the best fit. Drops a column whose weight reaches zero on the way,
 * and returns whether there was none. */
static int fit_chosen(LeastDistance *d) {
    ALIGNED double best[HEIGHT];
    double length = 1;
    int blocking = -1;
    for (int j = d->count - 1; j >= 0; j--) {
        best[j] = d->basis[j][HEIGHT - 1];
        for (int l = j + 1; l < d->count; l++) best[j] -= d->triangle[l][j] * best[l];
        best[j] /= d->triangle[j][j];
        if (best[j] < 0 && d->weight[j] < length * (d->weight[j] - best[j])) {
            length = d->weight[j] / (d->weight[j] - best[j]);
            blocking = j;
        }
    }
    FOR(j, d->count) d->weight[j] += length * (best[j] - d->weight[j]);
    if (blocking < 0) return 1;
    d->count--;
    for (int j = blocking; j < d->count && j + 1 < HEIGHT; j++) {
        d->chosen[j] = d->chosen[j + 1];
        d->weight[j] = d->weight[j + 1];
        orthogonalize(d, j);
    }
    return 0;
}

/* Leaves in `left` what the best weights leave of the aim, which is the last unit vector. */
static void fit_columns(LeastDistance *d) {
    d->count = 0;
    memset(d->is_tried, 0, sizeof d->is_tried);
    for (int round = 0;; round++) {
        FOR(i, HEIGHT) d->left[i] = i == HEIGHT - 1;
        FOR(j, d->count) FOR(i, HEIGHT) d->left[i] -= d->weight[j] * d->column[d->chosen[j]][i];
        FOR(j, d->count) d->is_tried[d->chosen[j]] = 1;
        double most = NO_GAIN;
        int face = -1;
        FOR(f, d->faces) if (!d->is_tried[f] && inner(d->column[f], d->left) > most) {
            most = inner(d->column[f], d->left);
            face = f;
        }
        if (face < 0 || d->count == HEIGHT || round == 3 * MOST_FACES) return;
        d->is_tried[face] = 1;
        d->chosen[d->count] = face;
        d->weight[d->count] = 0;
        if (!orthogonalize(d, d->count)) continue;
        d->count++;
        while (!fit_chosen(d)) {}
        if (d->count && d->chosen[d->count - 1] == face) memset(d->is_tried, 0, sizeof d->is_tried);
    }
}

/* Asks for excess + slope . step <= 0. */
static void add_face(LeastDistance *d, const double *slope, double excess) {
    double length = 0, *column = d->column[d->faces];
    FOR(i, HEIGHT - 1) length += slope[i] * slope[i];
    if (!(length > 0 && isfinite(excess))) return;
    length = sqrt(length);
    FOR(i, HEIGHT - 1) column[i] = -slope[i] / length;
    column[HEIGHT - 1] = excess / length;
    d->faces++;
}

/* Returns whether there is one, and one is needed. */
static int shortest_step(LeastDistance *d, double *step) {
    double unit = 0;
    int near = 0;
    FOR(f, d->faces) unit = larger(unit, d->column[f][HEIGHT - 1]);
    if (unit == 0) return 0;
    FOR(f, d->faces) {
        d->column[f][HEIGHT - 1] /= unit;
        if (d->column[f][HEIGHT - 1] > -FAR_FACE) memmove(d->column[near++], d->column[f], sizeof d->column[f]);
    }
    d->faces = near;
    fit_columns(d);
    FOR(i, HEIGHT - 1) step[i] = -unit * d->left[i] / d->left[HEIGHT - 1];
    return d->left[HEIGHT - 1] >= 1e-14;
}
