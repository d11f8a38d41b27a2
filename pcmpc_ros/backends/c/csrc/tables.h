/* Lookup tables. Python hands their data in, and an export has it written out. Each is packed as
 * the sizes of two grids, the grids, and the coefficients by piece and power for each axis. */
#ifndef TABLES
__attribute__((weak)) const double *pcmpc_tables;
#define TABLES pcmpc_tables
#endif

/* The piece that holds the point, and in `terms` each power of the distance, differentiated. */
static inline int table_piece(const double *grid, int size, double point, int order, double *terms) {
    int piece = 0;
    for (int left = size; left > 1; left -= left / 2) piece += grid[piece + left / 2] <= point ? left / 2 : 0;
    const double s = point - grid[piece];
    const double all[4][4] = {{1, s, s * s, s * s * s}, {0, 1, 2 * s, 3 * s * s}, {0, 0, 2, 6 * s}, {0, 0, 0, 6}};
    memcpy(terms, all[order], sizeof all[order]);
    return piece + (s >= 0);
}

static inline double table_value(const double *data, double x, double y, int x_order, int y_order) {
    const int rows = data[0], columns = data[1];
    ALIGNED double along[4], across[4];
    double sum = 0;
    const double *from = data + 2 + rows + columns;
    const long row = table_piece(data + 2, rows, x, x_order, along);
    if (!columns) {
        FOR(i, 4) sum += from[4 * row + i] * along[i];
        return sum;
    }
    const long column = table_piece(data + 2 + rows, columns, y, y_order, across);
    FOR(i, 4) FOR(j, 4) sum += from[((4 * row + i) * (columns + 1) + column) * 4 + j] * along[i] * across[j];
    return sum;
}

static __attribute__((pure, noinline, unused)) vec
vec_lookup(const double *data, vec x, vec y, int x_order, int y_order) {
    BY_LANE(table_value(data, x[lane], y[lane], x_order, y_order));
}
