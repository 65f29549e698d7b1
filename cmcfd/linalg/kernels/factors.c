/* The factors L D L^T of a sparse symmetric matrix, by supernodes: see linalg/factors.py. */
#include "common.h"

/* Walks the elimination tree from each row of a matrix in compressed rows, which finds its parents
 * and visits the row's entries in L. Each visit to column j advances ends[j], and lists the row
 * at that place if there are lists. */
#define FILL_IN(_) _(OUT, idx, parents, 0) _(IN, int, starts, LENGTH(parents) + 1) \
    _(IN, int, columns, starts[LENGTH(parents)]) _(OUT, idx, ends, LENGTH(parents)) \
    _(OUT, idx, lists, OR_NONE(0))
KERNEL(fill_in, FILL_IN, 0, LENGTH(parents), SERIAL) {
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
#define PLAN(_) _(VALUE, idx, tallest, 1) _(IN, idx, firsts, 1) \
    _(LET, idx, count, LENGTH(firsts) - 1) _(LET, idx, size, firsts[count]) \
    _(IN, idx, starts, count + 1) _(IN, idx, offsets, count + 1) _(IN, idx, rows, starts[count]) \
    _(IN, idx, owners, size) _(IN, idx, nodes, size)
RECORD(plan, PLAN)

#define SUPERNODE(s) \
    idx first = it->firsts[s], width = it->firsts[s + 1] - first; \
    idx height = it->starts[s + 1] - it->starts[s]; \
    const idx *rows = it->rows + it->starts[s]; (void)width

/* The place of each entry in the panels: -1 if it is not needed, and -2 if there is none. */
#define LOCATE(_) _(VALUE, plan, it, 1) _(IN, idx, ranks, it->size) _(IN, int, down, 0) \
    _(IN, int, across, LENGTH(down)) _(OUT, idx, places, LENGTH(down))
KERNEL(locate, LOCATE, 0, LENGTH(down), PARALLEL) {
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

#define ADD_ENTRIES(_) _(IN, idx, places, 0) _(IN, double, values, LENGTH(places)) \
    _(OUT, double, panels, 0)
KERNEL(add_entries, ADD_ENTRIES, 0, LENGTH(places), SERIAL) {
    for (idx k = from; k < to; k++) panels[places[k]] += values[k];
    return 0;
}

/* In place and without pivoting. The diagonal holds D. Where a pivot is given as nonzero, the
 * unknown is held: its D is infinite, so its column of L and its solution are exactly zero. */
#define FACTORISE(_) _(VALUE, plan, it, 1) _(OUT, double, panels, it->offsets[it->count]) \
    _(OUT, double, pivots, it->size)
KERNEL(factorise, FACTORISE, 0, it->count, SERIAL) {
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
                if (pivots[first + j]) column[j] = INFINITY;
                else pivots[first + j] = column[j];
                double inverse = 1 / column[j];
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

INLINE void substitute_one(plan it, const double *panels, double *restrict x,
                           double *restrict local) {
    for (idx s = 0; s < it->count; s++) {
        SUPERNODE(s);
        const double *panel = panels + it->offsets[s];
        double *own = x + first;
        if (width == 1) { /* as all along a seam */
            double value = *own;
            for (idx i = 1; i < height; i++) x[rows[i]] -= panel[i] * value;
            *own = value / *panel;
            continue;
        }
        for (idx j = 0; j < width; j++)
            for (idx i = j + 1; i < width; i++) own[i] -= panel[j * height + i] * own[j];
        memset(local + width, 0, (height - width) * sizeof(double));
        subtract_columns(local, panel, height, own, width, width, height);
        for (idx i = width; i < height; i++) x[rows[i]] += local[i];
        for (idx j = 0; j < width; j++) own[j] /= panel[j * height + j];
    }
    for (idx s = it->count - 1; s >= 0; s--) {
        SUPERNODE(s);
        if (width == 1) {
            double value = x[first];
            for (idx i = 1; i < height; i++) value -= panels[it->offsets[s] + i] * x[rows[i]];
            x[first] = value;
            continue;
        }
        for (idx i = 0; i < height; i++) local[i] = x[rows[i]];
        for (idx j = width - 1; j >= 0; j--) {
            const double *below = panels + it->offsets[s] + j * height + j + 1;
            x[first + j] = local[j] -= product(below, local + j + 1, height - j - 1);
        }
    }
}

/* The entries of eight right-hand sides lie side by side. */
typedef struct { four low, high; } eight;
#define TAKE(sum, entry, other) \
    { ADD_TIMES((sum).low, -(entry), (other).low); ADD_TIMES((sum).high, -(entry), (other).high); }

INLINE void substitute_eight(plan it, const double *panels, eight *restrict x) {
    for (idx s = 0; s < it->count; s++) {
        SUPERNODE(s);
        const double *panel = panels + it->offsets[s];
        for (idx j = 0; j < width; j += 2) { /* two columns to a pass over the rows */
            const double *a = panel + j * height, *b = a + height;
            eight p = x[first + j];
            if (j + 1 == width) {
                for (idx i = j + 1; i < height; i++) TAKE(x[rows[i]], a[i], p)
                break;
            }
            TAKE(x[first + j + 1], a[j + 1], p)
            eight q = x[first + j + 1];
            for (idx i = j + 2; i < height; i++) {
                eight *row = x + rows[i];
                TAKE(*row, a[i], p) TAKE(*row, b[i], q)
            }
        }
    }
    for (idx s = it->count - 1; s >= 0; s--) {
        SUPERNODE(s);
        for (idx j = width - 1; j >= 0; j--) {
            const double *column = panels + it->offsets[s] + j * height;
            eight sums[4] = {{{0}}};
            idx i = height - 1;
            for (; i > j + 3; i -= 4)
                UNROLLED for (idx k = 0; k < 4; k++) TAKE(sums[k], column[i - k], x[rows[i - k]])
            for (; i > j; i--) TAKE(sums[0], column[i], x[rows[i]])
            TAKE(sums[1], -1 / column[j], x[first + j])
            TAKE(sums[2], -1, sums[3]) TAKE(sums[1], -1, sums[2]) TAKE(sums[0], -1, sums[1])
            x[first + j] = sums[0];
        }
    }
}

/* For the right-hand sides from..to, each with an entry for every node. */
#define SOLVE(_) _(VALUE, plan, it, 1) _(IN, double, panels, it->offsets[it->count]) \
    _(VALUE, idx, nodes, nodes > 0 && nodes >= it->size) _(IN, double, f, 0) \
    _(OUT, double, out, LENGTH(f))
KERNEL(solve, SOLVE, 0, LENGTH(f) / nodes, PARALLEL) {
    SCRATCH(double, space, it->size * (to - from > 2 ? 8 : 1) + it->tallest + 8);
    double *x = (double *)(((size_t)space + 63) / 64 * 64);
    for (idx k = from, count; k < to; k += count) {
        idx lanes = to - k > 2 ? 8 : 1;
        count = least(lanes, to - k);
        if (count < lanes) memset(x, 0, it->size * lanes * sizeof(double));
        for (idx i = 0; i < it->size; i++)
            for (idx c = 0; c < count; c++) x[i * lanes + c] = f[(k + c) * nodes + it->nodes[i]];
        if (lanes == 1) substitute_one(it, panels, x, x + it->size);
        else substitute_eight(it, panels, (eight *)x);
        for (idx i = 0; i < it->size; i++)
            for (idx c = 0; c < count; c++) out[(k + c) * nodes + it->nodes[i]] = x[i * lanes + c];
    }
    free(space);
    return 0;
}
