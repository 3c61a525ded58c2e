/* The strongest iterative peer: conjugate gradients under the diagonal, on LANES columns of type
 * REAL at once. Each step is three threaded loops, with the inner products fused into them. */
#include <stdint.h>

typedef REAL lanes __attribute__((vector_size(LANES * sizeof(REAL)), aligned(sizeof(REAL))));
enum { CHUNK = 2048 };

struct state {
    int64_t nodes;
    const int32_t *starts, *columns;
    const REAL *weights, *diagonal, *inverse;
    lanes *x, *residual, *direction, *product;
    double *slope;
};

static int64_t end_of(const struct state *s, int64_t chunk) {
    return chunk + CHUNK < s->nodes ? chunk + CHUNK : s->nodes;
}

static lanes quotients(const double *above, const double *below) {
    lanes result;
    for (int lane = 0; lane < LANES; lane++) result[lane] = below[lane] > 0 ? above[lane] / below[lane] : 0;
    return result;
}

void advance(const struct state *given) {
    const struct state s = *given;
    double curvature[LANES] = {0}, slope[LANES] = {0};

#pragma omp parallel for schedule(dynamic) firstprivate(s) reduction(+ : curvature[:LANES])
    for (int64_t chunk = 0; chunk < s.nodes; chunk += CHUNK) {
        lanes dot = {0};
        for (int64_t node = chunk, end = end_of(given, chunk); node < end; node++) {
            lanes inflow = {0};
            for (int32_t arc = s.starts[node]; arc < s.starts[node + 1]; arc++)
                inflow += s.weights[arc] * s.direction[s.columns[arc]];
            lanes own = s.direction[node], product = s.diagonal[node] * own - inflow;
            s.product[node] = product;
            dot += own * product;
        }
        for (int lane = 0; lane < LANES; lane++) curvature[lane] += dot[lane];
    }
    const lanes length = quotients(s.slope, curvature);

#pragma omp parallel for schedule(static) firstprivate(s) reduction(+ : slope[:LANES])
    for (int64_t chunk = 0; chunk < s.nodes; chunk += CHUNK) {
        lanes dot = {0};
        for (int64_t node = chunk, end = end_of(given, chunk); node < end; node++) {
            lanes left = s.residual[node] - length * s.product[node];
            s.x[node] += length * s.direction[node];
            s.residual[node] = left;
            dot += left * left * s.inverse[node];
        }
        for (int lane = 0; lane < LANES; lane++) slope[lane] += dot[lane];
    }
    const lanes turn = quotients(slope, s.slope);
    for (int lane = 0; lane < LANES; lane++) s.slope[lane] = slope[lane];

#pragma omp parallel for schedule(static) firstprivate(s)
    for (int64_t node = 0; node < s.nodes; node++)
        s.direction[node] = s.inverse[node] * s.residual[node] + turn * s.direction[node];
}
