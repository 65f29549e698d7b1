/* Stencils in double precision: see linalg/stencil.py and linalg/lobpcg.py. */
#include "common.h"

INLINE void apply_row(idx rows, idx cols, const double *s, const double *x, idx i,
                      double *restrict out) {
    idx n = rows * cols;
    const double *c = s + i * cols, *e = c + n, *up = e + n, *ur = up + n, *ul = ur + n;
    const double *v = x + i * cols;
    ALONG_ROW(out[j] = c[j] * v[j] + BESIDE)
    if (i + 1 < rows) { ALONG_ROW(out[j] += ABOVE) }
    if (i > 0) { ALONG_ROW(out[j] += BELOW) }
}

/* out = A x + factor * weights * x, or A x alone if there are no weights. */
API int apply(idx rows, idx cols, const double *s, const double *x, const double *factor,
              const double *weights, double *restrict out, idx from, idx to) {
    for (idx i = from; i < to; i++) {
        apply_row(rows, cols, s, x, i, out + i * cols);
        for (idx k = i * cols; weights && k < (i + 1) * cols; k++)
            out[k] += *factor * weights[k] * x[k];
    }
    return 0;
}

/* For the vectors first <= k < count and l <= k of a block, add x_k A x_l and x_k M x_l to
 * sums[i / band][0 or 1][k][l], where i is the row. The range counts bands. */
API int forms(idx rows, idx cols, idx band, const double *s, const double *mass,
              const double *block, idx first, idx count, double *sums, idx from, idx to) {
    idx n = rows * cols, lines = 1 + 512 / cols;
    SCRATCH(double, image, 2 * lines * cols);
    double *restrict weighted = image + lines * cols;
    for (idx b = from; b < to; b++)
        for (idx i = b * band, end = least(rows, i + band); i < end; i += lines)
            for (idx k = first; k < count; k++) {
                idx own = least(lines, end - i), length = own * cols;
                const double *x = block + k * n + i * cols, *m = mass + i * cols;
                double *stiffness = sums + (2 * b * count + k) * count;
                for (idx r = 0; r < own; r++)
                    apply_row(rows, cols, s, block + k * n, i + r, image + r * cols);
                for (idx j = 0; j < length; j++) weighted[j] = m[j] * x[j];
                for (idx l = 0; l <= k; l++) {
                    stiffness[l] += product(image, block + l * n + i * cols, length);
                    stiffness[count * count + l] +=
                        product(weighted, block + l * n + i * cols, length);
                }
            }
    free(image);
    return 0;
}

#define CHUNK 128

/* In place: the first rows of a block of vectors become mix (count x used) times the rows. */
API int recombine(idx n, double *block, const double *mix, idx count, idx used, idx from, idx to) {
    SCRATCH(double, old, used * CHUNK);
    for (idx j = from; j < to; j += CHUNK) {
        idx length = least(CHUNK, to - j);
        for (idx k = 0; k < used; k++)
            for (idx i = 0; i < length; i++) old[k * CHUNK + i] = -block[k * n + j + i];
        for (idx k = 0; k < count; k++) {
            memset(block + k * n + j, 0, length * sizeof(double));
            subtract_columns(block + k * n + j, old, CHUNK, mix + k * used, used, 0, length);
        }
    }
    free(old);
    return 0;
}

/* From the three diagonals of one row's couplings to another, those on the kept columns. */
INLINE void coarsen_along(idx cols, const axis *along, const double *low, const double *middle,
                          const double *high, double *restrict new_low,
                          double *restrict new_middle, double *restrict new_high) {
    for (idx k = 0; k < along->count; k++) {
        idx j = along->kept[k], left = j ? j - 1 : cols - 1, right = j + 1 < cols ? j + 1 : 0;
        double b = share_before(along, k), a = along->shares[k];
        new_low[k] = (1 - b) * (b * middle[left] + low[j]) + b * low[left];
        new_middle[k] = middle[j] + b * (b * middle[left] + high[left] + low[j])
                        + a * (a * middle[right] + high[j] + low[right]);
        new_high[k] = (1 - a) * (a * middle[right] + high[j]) + a * high[right];
    }
}

/* The product P^T A P, for the coarse rows from..to. */
API int galerkin(idx rows, idx cols, const axis *down, const axis *along, const double *s,
                 double *out, idx from, idx to) {
    idx n = rows * cols, m = down->count * along->count;
    SCRATCH(double, low, 4 * cols);
    double *restrict middle = low + cols, *restrict high = middle + cols, *spare = high + cols;
    for (idx k = from; k < to; k++) {
        const double *c = s + down->kept[k] * cols, *e = c + n, *up = e + n, *ur = up + n;
        const double *ul = ur + n, b = share_before(down, k), a = down->shares[k];
        double *o = out + k * along->count;
        ALONG_ROW(middle[j] = c[j]; high[j] = e[j])
        if (b != 0) {
            ALONG_ROW(middle[j] += b * (b * c[j - cols] + 2 * up[j - cols]);
                      high[j] += b * (b * e[j - cols] + ur[j - cols] + ul[right - cols]))
        }
        if (a != 0) {
            ALONG_ROW(middle[j] += a * (a * c[j + cols] + 2 * up[j]);
                      high[j] += a * (a * e[j + cols] + ur[j] + ul[right]))
        }
        ALONG_ROW(low[j] = high[left])
        coarsen_along(cols, along, low, middle, high, spare, o, o + m);
        if (a != 0) {
            ALONG_ROW(low[j] = (1 - a) * (a * e[left + cols] + ul[j]) + a * ul[j + cols])
            ALONG_ROW(middle[j] = (1 - a) * (a * c[j + cols] + up[j]) + a * up[j + cols])
            ALONG_ROW(high[j] = (1 - a) * (a * e[j + cols] + ur[j]) + a * ur[j + cols])
            ul = low, up = middle, ur = high;
        }
        coarsen_along(cols, along, ul, up, ur, o + 4 * m, o + 2 * m, o + 3 * m);
    }
    free(low);
    return 0;
}

/* Between the nodes and a table of patches, whose entries hold the nodes in index. */

API int spread(const int *index, idx width, const double *values, double *restrict table, idx from,
               idx to) {
    if (width == 3)
        for (idx k = from; k < to; k++) ((vec *)table)[k] = ((const vec *)values)[index[k]];
    else if (width == 1)
        for (idx k = from; k < to; k++) table[k] = values[index[k]];
    else
        for (idx k = from; k < to; k++)
            for (idx c = 0; c < width; c++) table[k * width + c] = values[index[k] * width + c];
    return 0;
}
