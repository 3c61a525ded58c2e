/* The bare arithmetic of a run by budget on one tile: a peer for peers.py.
   It has no offsets, no sums in f64, no step and no error estimate. */
#include <stddef.h>
#include <stdint.h>

enum { TOGETHER = 4 };
typedef float Row __attribute__((vector_size(LANES * sizeof(float))));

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
    for (int64_t tree = 0; tree < s.trees; tree++) s.means[tree] = (Row){0};
    for (const int32_t *of = s.tree_of; of < s.tree_of + s.forests * s.nodes; of += TOGETHER * s.nodes)
        for (int64_t node = 0; node < s.nodes; node++) {
            const Row own = s.y[node];
            for (int forest = 0; forest < TOGETHER; forest++) s.means[of[forest * s.nodes + node]] += own;
        }
    for (int64_t tree = 0; tree < s.trees; tree++) s.means[tree] *= s.weights[tree];
    for (const int32_t *of = s.tree_of; of < s.tree_of + s.forests * s.nodes; of += 2 * TOGETHER * s.nodes)
        for (int64_t node = 0; node < s.nodes; node++) {
            Row sum = of == s.tree_of ? (Row){0} : s.result[node];
            for (int forest = 0; forest < 2 * TOGETHER; forest++) sum += s.means[of[forest * s.nodes + node]];
            s.result[node] = sum;
        }
}
