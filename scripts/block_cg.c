/* The strongest iterative peer: conjugate gradients under the diagonal, on LANES columns of type
 * REAL at once. Each step is three threaded loops, with the inner products fused into them. */
#include <stdint.h>

/* A row is cut into the machine's own vectors. GCC would keep a wider one on the stack, which makes
 * a step several times as slow. */
#ifdef __AVX512F__
enum { VECTOR_BYTES = 64 };
#else
enum { VECTOR_BYTES = 32 };
#endif
enum {
    CHUNK = 2048,
    WIDTH = LANES * sizeof(REAL) < VECTOR_BYTES ? LANES : VECTOR_BYTES / sizeof(REAL),
    PARTS = LANES / WIDTH,
};
typedef REAL vector __attribute__((vector_size(WIDTH * sizeof(REAL)), aligned(sizeof(REAL))));
typedef vector row[PARTS];
#define EACH_PART _Pragma("GCC unroll 4") for (int p = 0; p < PARTS; p++)

struct state {
    int64_t nodes;
    const int32_t *starts, *columns;
    const REAL *weights, *diagonal, *inverse;
    row *x, *residual, *direction, *product;
    double *slope;
};

static int64_t end_of(const struct state *s, int64_t chunk) {
    return chunk + CHUNK < s->nodes ? chunk + CHUNK : s->nodes;
}

static void divide(const double *above, const double *below, row result) {
    for (int lane = 0; lane < LANES; lane++)
        result[lane / WIDTH][lane % WIDTH] = below[lane] > 0 ? above[lane] / below[lane] : 0;
}

static void add_lanes(double *sums, vector terms) {
    for (int lane = 0; lane < WIDTH; lane++) sums[lane] += terms[lane];
}

void advance(const struct state *given) {
    const struct state s = *given;
    double curvature[LANES] = {0}, slope[LANES] = {0};
    row length, turn;

#pragma omp parallel for schedule(dynamic) firstprivate(s) reduction(+ : curvature[:LANES])
    for (int64_t chunk = 0; chunk < s.nodes; chunk += CHUNK) {
        row dot = {0};
        for (int64_t node = chunk, end = end_of(given, chunk); node < end; node++) {
            row inflow = {0};
            for (int32_t arc = s.starts[node]; arc < s.starts[node + 1]; arc++) {
                EACH_PART inflow[p] += s.weights[arc] * s.direction[s.columns[arc]][p];
            }
            EACH_PART {
                vector own = s.direction[node][p], product = s.diagonal[node] * own - inflow[p];
                s.product[node][p] = product;
                dot[p] += own * product;
            }
        }
        EACH_PART add_lanes(curvature + p * WIDTH, dot[p]);
    }
    divide(s.slope, curvature, length);

#pragma omp parallel for schedule(static) firstprivate(s, length) reduction(+ : slope[:LANES])
    for (int64_t chunk = 0; chunk < s.nodes; chunk += CHUNK) {
        row dot = {0};
        for (int64_t node = chunk, end = end_of(given, chunk); node < end; node++) {
            EACH_PART {
                vector left = s.residual[node][p] - length[p] * s.product[node][p];
                s.x[node][p] += length[p] * s.direction[node][p];
                s.residual[node][p] = left;
                dot[p] += left * left * s.inverse[node];
            }
        }
        EACH_PART add_lanes(slope + p * WIDTH, dot[p]);
    }
    divide(slope, s.slope, turn);
    for (int lane = 0; lane < LANES; lane++) s.slope[lane] = slope[lane];

#pragma omp parallel for schedule(static) firstprivate(s, turn)
    for (int64_t node = 0; node < s.nodes; node++) {
        EACH_PART s.direction[node][p] = s.inverse[node] * s.residual[node][p] + turn[p] * s.direction[node][p];
    }
}
