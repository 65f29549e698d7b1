/* The matrices of polynomial patches: see discretisation/spectral/patches.py.
 *
 * A patch has n x n nodes and q x q Gauss points. Rows of n x n entries are padded with zeros.
 */
#include "common.h"

#define DOWN 4
#define ACROSS 8

/* out = a^T b, for a and b of some depth and rows of that width; if lower, only that triangle. */
INLINE void multiply(double *restrict out, const double *a, const double *b, idx depth, idx rows,
                     idx width, int lower) {
    for (idx i = 0; i < rows; i += DOWN)
        for (idx j = 0; j < (lower ? i + DOWN : width); j += ACROSS) {
            four sums[DOWN][2] = {{{0}}};
            for (idx k = 0; k < depth; k++) {
                const four *row = (const four *)(b + k * width + j);
                UNROLLED for (idx r = 0; r < DOWN; r++) {
                    ADD_TIMES(sums[r][0], a[k * width + i + r], row[0]);
                    ADD_TIMES(sums[r][1], a[k * width + i + r], row[1]);
                }
            }
            UNROLLED for (idx r = 0; r < DOWN; r++) {
                four *row = (four *)(out + (i + r) * width + j);
                row[0] = sums[r][0], row[1] = sums[r][1];
            }
        }
}

/* With the values V and slopes D of the basis along one side, pairs (3, q, width) holds the
 * products V_i D_k, V_i V_k and D_i V_k, and basis (2, q q, width) the derivatives by u and v.
 * The tangents are (2, 3, q q, patches). Out come the lower triangles, with half the diagonal. */
API int patch_blocks(idx patches, idx n, idx q, idx width, const double *pairs, const double *basis,
                     const double *gauss, const int *nodes, const double *tangents, const vec *d,
                     const double *p, double *out, idx from, idx to) {
    idx m = n * n, points = q * q, square = width * width, tall = q + DOWN, all = points * patches;
    const double *vd = pairs, *vv = vd + q * width, *dv = vv + q * width;
    SCRATCH(double, along, (4 + 2 * points + 9 * q + 2 * tall) * width + 8 * square);
    double *load = along + 3 * width, *roots = load + width, *fields = roots + 2 * points * width;
    double *partial = fields + 9 * q * width, *metric = partial + 2 * tall * width;
    double *twist = metric + square, *swept = twist + 3 * square, *half = swept + 3 * square;
    memset(along, 0, (metric - along) * sizeof(double));
    for (idx patch = from; patch < to; patch++) {
        const double *dx = along, *dy = dx + width, *dz = dy + width;
        for (idx a = 0; a < m; a++) {
            vec own = d[nodes[patch * m + a]];
            along[a] = own.x, along[width + a] = own.y, along[2 * width + a] = own.z;
            load[a] = p[nodes[patch * m + a]] / 4;
        }
        for (idx k = 0; k < points; k++) {
            const double *t = tangents + k * patches + patch;
            vec u = {t[0], t[all], t[2 * all]}, v = {t[3 * all], t[4 * all], t[5 * all]};
            vec big = cross(u, v);
            double size = sqrt(dot(big, big)), f = dot(u, v), g = dot(v, v), w = gauss[k];
            double scale = sqrt(w / (size * g));
            vec normal = times(1 / size, big);
            /* The metric's term is a sum of two squares. */
            const double *by_u = basis + k * width, *by_v = by_u + points * width;
            double *restrict first = roots + 2 * k * width, *restrict second = first + width;
            for (idx a = 0; a < width; a++) {
                double lift = scale * (normal.x * dx[a] + normal.y * dy[a] + normal.z * dz[a]);
                first[a] = lift * (g * by_u[a] - f * by_v[a]);
                second[a] = lift * size * by_v[a];
            }
            vec own[3] = {times(w, normal), times(w, v), times(-w, u)};
            for (idx c = 0; c < 9; c++)
                fields[(c * q + k % q) * width + k / q] = ((const double *)own)[c];
        }
        multiply(metric, roots, roots, 2 * points, m, width, 1);
        /* The other terms are summed over v and then over u, which pairs the indices otherwise. */
        for (idx c = 0; c < 3; c++) {
            multiply(partial, fields + c * q * width, vd, q, q, width, 0);
            multiply(twist + c * square, dv, partial, q, m, width, 0);
            multiply(partial, fields + (3 + c) * q * width, vv, q, q, width, 0);
            multiply(partial + q * width, fields + (6 + c) * q * width, vd, q, q, width, 0);
            multiply(swept + c * square, vd, partial, 2 * q, m, width, 0);
        }
        for (idx a = 0; a < m; a++)
            for (idx k = 0; k < n; k++) {
                idx first = (a / n * n + k) * width + a % n * n;
                const double *t = twist + first, *s = swept + first;
                double *restrict h = half + a * width + k * n;
                vec own = {dx[a], dy[a], dz[a]};
                for (idx l = 0, b = k * n; l < n; l++, b++) {
                    double mean = load[a] + load[b];
                    vec both = {t[l] - mean * s[l], t[square + l] - mean * s[square + l],
                                t[2 * square + l] - mean * s[2 * square + l]};
                    h[l] = dot(both, cross(own, (vec){dx[b], dy[b], dz[b]}));
                }
            }
        double *block = out + patch * (m * (m + 1) / 2);
        for (idx a = 0; a < m; a++) {
            for (idx b = 0; b < a; b++)
                *block++ = metric[a * width + b] + half[a * width + b] + half[b * width + a];
            *block++ = metric[a * width + a] / 2;
        }
    }
    free(along);
    return 0;
}
