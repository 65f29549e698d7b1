/* The factors L D L^T of a sparse symmetric matrix, by supernodes: see linalg/factors.py. */
#include "common.h"

/* Walks the elimination tree from each row of a matrix in compressed rows, which finds its parents
 * and visits the row's entries in L. Each visit to column j advances ends[j], and lists the row
 * at that place if there are lists. */
API int fill_in(const int *starts, const int *columns, idx *parents, idx *ends, idx *lists,
                idx from, idx to) {
    SCRATCH(idx, seen, to);
    for (idx k = from; k < to; k++) {
        parents[k] = -1, seen[k] = k;
        for (idx p = starts[k]; p < starts[k + 1]; p++)
            for (idx j = columns[p]; j < k && seen[j] != k; j = parents[j]) {
                if (parents[j] < 0) parents[j] = k;
                seen[j] = k;
                if (ends[j] < 0) continue;
                if (lists) lists[ends[j]] = k;
                ends[j]++;
            }
    }
    free(seen);
    return 0;
}

/* Supernode s has the columns from firsts[s], the rows listed from starts[s], of which the first
 * are its own, and a dense panel from offsets[s], stored by columns. All are ranks in the order of
 * elimination; nodes gives the node of each rank, and owners its supernode. */
typedef struct {
    idx size, count, tallest;
    const idx *firsts, *starts, *offsets, *rows, *owners, *nodes;
} plan;

#define SUPERNODE(s) \
    idx first = it->firsts[s], width = it->firsts[s + 1] - first; \
    idx height = it->starts[s + 1] - it->starts[s]; \
    const idx *rows = it->rows + it->starts[s]; (void)width

/* The place of each entry in the panels: -1 if it is not needed, and -2 if there is none. */
API int locate(const plan *it, const idx *ranks, const int *down, const int *across, idx *places,
               idx from, idx to) {
    for (idx k = from; k < to; k++) {
        idx a = ranks[down[k]], b = ranks[across[k]], j = least(a, b), i = a + b - j;
        places[k] = -1;
        if (j < 0) continue;
        idx s = it->owners[j], low = 0;
        SUPERNODE(s);
        for (idx left = height; left > 1; left -= left / 2)
            low += rows[low + left / 2] <= i ? left / 2 : 0;
        places[k] = rows[low] == i ? it->offsets[s] + (j - first) * height + low : -2;
    }
    return 0;
}

API int add_entries(const idx *places, const double *values, double *panels, idx from, idx to) {
    for (idx k = from; k < to; k++) panels[places[k]] += values[k];
    return 0;
}

/* In place and without pivoting. The diagonal holds D. */
API int factorise(const plan *it, double *panels, double *pivots, idx from, idx to) {
    SCRATCH(double, weights, 3 * it->tallest);
    double *restrict update = weights + it->tallest;
    idx *restrict places = (idx *)(update + it->tallest);
    for (idx s = from; s < to; s++) {
        SUPERNODE(s);
        double *panel = panels + it->offsets[s];
        for (idx j = 0, target = s; j < height; j++) {
            idx known = least(j, width);
            for (idx k = 0; k < known; k++) weights[k] = panel[k * height + j] * pivots[first + k];
            if (j < width) {
                double *column = panel + j * height;
                subtract_columns(column, panel, height, weights, known, j, height);
                double inverse = 1 / (pivots[first + j] = column[j]);
                for (idx i = j + 1; i < height; i++) column[i] *= inverse;
                continue;
            }
            if (it->owners[rows[j]] != target) {
                const idx *theirs = it->rows + it->starts[target = it->owners[rows[j]]];
                for (idx i = j, p = rows[j] - theirs[0]; i < height; places[i++] = p++)
                    while (theirs[p] != rows[i]) p++;
            }
            double *column = panels + it->offsets[target]
                             + places[j] * (it->starts[target + 1] - it->starts[target]);
            if (width == 1) {
                for (idx i = j; i < height; i++) column[places[i]] -= weights[0] * panel[i];
                continue;
            }
            memset(update + j, 0, (height - j) * sizeof(double));
            subtract_columns(update, panel, height, weights, known, j, height);
            for (idx i = j; i < height; i++) column[places[i]] += update[i];
        }
    }
    free(weights);
    return 0;
}

#define WIDEST 8

/* For some right-hand sides at once, whose entries lie side by side in x. */
INLINE void substitute(const plan *it, const double *panels, double *restrict x, const idx lanes) {
    for (idx s = 0; s < it->count; s++) {
        SUPERNODE(s);
        for (idx j = 0; j < width; j++) {
            const double *column = panels + it->offsets[s] + j * height;
            double own[WIDEST], inverse = 1 / column[j];
            for (idx c = 0; c < lanes; c++) own[c] = x[(first + j) * lanes + c];
            for (idx c = 0; c < lanes; c++) x[(first + j) * lanes + c] = own[c] * inverse;
            for (idx i = j + 1; i < height; i++) {
                double *other = x + rows[i] * lanes, entry = column[i];
                for (idx c = 0; c < lanes; c++) other[c] -= entry * own[c];
            }
        }
    }
    for (idx s = it->count - 1; s >= 0; s--) {
        SUPERNODE(s);
        for (idx j = width - 1; j >= 0; j--) {
            const double *column = panels + it->offsets[s] + j * height;
            double *own = x + (first + j) * lanes, sums[2][WIDEST] = {{0}};
            idx i = height - 1;
            for (; i > j + 1; i -= 2) {
                const double *a = x + rows[i] * lanes, *b = x + rows[i - 1] * lanes;
                for (idx c = 0; c < lanes; c++) sums[0][c] += column[i] * a[c];
                for (idx c = 0; c < lanes; c++) sums[1][c] += column[i - 1] * b[c];
            }
            if (i > j)
                for (idx c = 0; c < lanes; c++) sums[0][c] += column[i] * x[rows[i] * lanes + c];
            for (idx c = 0; c < lanes; c++) own[c] -= sums[0][c] + sums[1][c];
        }
    }
}

/* For the right-hand sides from..to, each with an entry for every node. */
API int solve(const plan *it, const double *panels, idx nodes, const double *f, double *out,
              idx from, idx to) {
    SCRATCH(double, x, it->size * (to - from > 1 ? WIDEST : 1));
    for (idx k = from; k < to; k += WIDEST) {
        idx count = least(WIDEST, to - k), lanes = count == 1 ? 1 : count <= 4 ? 4 : WIDEST;
        for (idx i = 0; i < it->size; i++)
            for (idx c = 0; c < lanes; c++)
                x[i * lanes + c] = c < count ? f[(k + c) * nodes + it->nodes[i]] : 0;
        if (lanes == 1) substitute(it, panels, x, 1);
        else if (lanes == 4) substitute(it, panels, x, 4);
        else substitute(it, panels, x, WIDEST);
        for (idx i = 0; i < it->size; i++)
            for (idx c = 0; c < count; c++) out[(k + c) * nodes + it->nodes[i]] = x[i * lanes + c];
    }
    free(x);
    return 0;
}
