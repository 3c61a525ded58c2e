/* The strongest peer for personalised PageRank: one threaded step of the power iteration, on LANES
 * columns of type REAL at once. `shares` is x over the out-degrees, and so is `next`. */
#include <stdint.h>

void advance(int64_t nodes, const int32_t *starts, const int32_t *tails, const REAL *inverse_degrees,
             const REAL *restart, const REAL *shares, REAL *next, double alpha) {
#pragma omp parallel for schedule(dynamic, 2048)
    for (int64_t node = 0; node < nodes; node++) {
        REAL sum[LANES] = {0};
        for (int32_t arc = starts[node]; arc < starts[node + 1]; arc++)
#pragma omp simd
            for (int lane = 0; lane < LANES; lane++) sum[lane] += shares[(int64_t)tails[arc] * LANES + lane];
#pragma omp simd
        for (int lane = 0; lane < LANES; lane++)
            next[node * LANES + lane] =
                ((REAL)alpha * sum[lane] + restart[node * LANES + lane]) * inverse_degrees[node];
    }
}
