/* CG under hypre's BoomerAMG, on one MPI process: a peer for peer_solvers.py. */
#include <HYPRE.h>
#include <HYPRE_parcsr_ls.h>
#include <mpi.h>
#include <stdlib.h>

static int size, *rows;
static HYPRE_IJVector solution;
static HYPRE_ParCSRMatrix matrix;
static HYPRE_ParVector b, x;
static HYPRE_Solver cg;

static HYPRE_IJVector vector_of(const double *values, HYPRE_ParVector *object) {
    HYPRE_IJVector vector;
    HYPRE_IJVectorCreate(MPI_COMM_WORLD, 0, size - 1, &vector);
    HYPRE_IJVectorSetObjectType(vector, HYPRE_PARCSR);
    HYPRE_IJVectorInitialize(vector);
    HYPRE_IJVectorSetValues(vector, size, rows, values);
    HYPRE_IJVectorAssemble(vector);
    HYPRE_IJVectorGetObject(vector, (void **)object);
    return vector;
}

/* Copies a CSR matrix and a right-hand side into hypre's types. This is not timed. */
void load(int nodes, int *lengths, const int *columns, const double *values, const double *right) {
    HYPRE_IJMatrix entries;
    MPI_Init(NULL, NULL);
    HYPRE_Init();
    size = nodes;
    rows = malloc(sizeof(int) * size);
    for (int row = 0; row < size; row++) rows[row] = row;
    HYPRE_IJMatrixCreate(MPI_COMM_WORLD, 0, size - 1, 0, size - 1, &entries);
    HYPRE_IJMatrixSetObjectType(entries, HYPRE_PARCSR);
    HYPRE_IJMatrixInitialize(entries);
    HYPRE_IJMatrixSetValues(entries, size, lengths, rows, columns, values);
    HYPRE_IJMatrixAssemble(entries);
    HYPRE_IJMatrixGetObject(entries, (void **)&matrix);
    vector_of(right, &b);
    solution = vector_of(right, &x);
}

/* Builds the hierarchy by PMIS coarsening, with one aggressive level to keep it small. */
void set_up(void) {
    HYPRE_Solver amg;
    HYPRE_BoomerAMGCreate(&amg);
    HYPRE_BoomerAMGSetCoarsenType(amg, 8);
    HYPRE_BoomerAMGSetAggNumLevels(amg, 1);
    HYPRE_BoomerAMGSetKeepTranspose(amg, 1);
    HYPRE_BoomerAMGSetMaxIter(amg, 1);
    HYPRE_BoomerAMGSetTol(amg, 0);
    HYPRE_ParCSRPCGCreate(MPI_COMM_WORLD, &cg);
    HYPRE_ParCSRPCGSetTol(cg, 0);
    HYPRE_ParCSRPCGSetPrecond(cg, HYPRE_BoomerAMGSolve, HYPRE_BoomerAMGSetup, amg);
    HYPRE_ParCSRPCGSetup(cg, matrix, b, x);
}

/* Takes so many steps from zero. */
void solve(int steps) {
    HYPRE_ParVectorSetConstantValues(x, 0);
    HYPRE_ParCSRPCGSetMaxIter(cg, steps);
    HYPRE_ParCSRPCGSolve(cg, matrix, b, x);
}

void read_solution(double *values) { HYPRE_IJVectorGetValues(solution, size, rows, values); }
