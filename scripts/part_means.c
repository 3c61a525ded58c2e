/* The bare arithmetic of a run by budget on one tile: a peer for peers.py.
   It has no offsets, no sums in f64, no step and no error estimate. */
#include <stddef.h>
#include <stdint.h>

/* A row is cut into the machine's own vectors. GCC would keep a wider one on the stack, which doubles
   the time. */
#ifdef __AVX512F__
enum { VECTOR_BYTES = 64 };
#else
enum { VECTOR_BYTES = 32 };
#endif
enum { TOGETHER = 4, PARTS = LANES * sizeof(float) / VECTOR_BYTES };
typedef float Vector __attribute__((vector_size(VECTOR_BYTES)));
typedef Vector Row[PARTS];
#define EACH_PART _Pragma("GCC unroll 2") for (int p = 0; p < PARTS; p++)

typedef struct {
    int64_t nodes, forests, trees;
    /* For each forest and node, its tree. Trees are numbered through all forests. */
    const int32_t *tree_of;
    /* For each tree, 1 over its nodes and over the forests. */
    const float *weights;
    const Row *y;
    Row *means, *result;
} State;

/* The forests must be a multiple of 2 * TOGETHER. */
void advance(const State *state) {
    const State s = *state;
    for (int64_t tree = 0; tree < s.trees; tree++) EACH_PART s.means[tree][p] = (Vector){0};
    for (const int32_t *of = s.tree_of; of < s.tree_of + s.forests * s.nodes; of += TOGETHER * s.nodes)
        for (int64_t node = 0; node < s.nodes; node++) {
            Row value;
            EACH_PART value[p] = s.y[node][p];
            for (int forest = 0; forest < TOGETHER; forest++) {
                Vector *sum = s.means[of[forest * s.nodes + node]];
                EACH_PART sum[p] += value[p];
            }
        }
    for (int64_t tree = 0; tree < s.trees; tree++) EACH_PART s.means[tree][p] *= s.weights[tree];
    for (const int32_t *of = s.tree_of; of < s.tree_of + s.forests * s.nodes; of += 2 * TOGETHER * s.nodes)
        for (int64_t node = 0; node < s.nodes; node++) {
            Row sum;
            EACH_PART sum[p] = of == s.tree_of ? (Vector){0} : s.result[node][p];
            for (int forest = 0; forest < 2 * TOGETHER; forest++)
                EACH_PART sum[p] += s.means[of[forest * s.nodes + node]][p];
            EACH_PART s.result[node][p] = sum[p];
        }
}
