/* Polynomial patches: see discretisation/spectral/patches.py and discretisation/zoom.py.
 *
 * A patch has n x n nodes and q x q Gauss points.
 */
#include "common.h"

#define DOWN 4
#define ACROSS 8
#define ROUNDED(count, step) (((count) + (step) - 1) / (step) * (step))

/* out = a^T b, where a has rows of that pitch, and b and out of that width. It fills whole blocks
 * of DOWN rows; if lower, only up to the diagonal. */
INLINE void multiply(double *restrict out, const double *a, idx pitch, const double *b, idx width,
                     idx depth, idx rows, int lower) {
    for (idx i = 0; i < rows; i += DOWN)
        for (idx j = 0; j < (lower ? i + DOWN : width); j += ACROSS) {
            four sums[DOWN][2] = {{{0}}};
            for (idx k = 0; k < depth; k++) {
                const four *row = (const four *)(b + k * width + j);
                UNROLLED for (idx r = 0; r < DOWN; r++) {
                    ADD_TIMES(sums[r][0], a[k * pitch + i + r], row[0]);
                    ADD_TIMES(sums[r][1], a[k * pitch + i + r], row[1]);
                }
            }
            UNROLLED for (idx r = 0; r < DOWN; r++) {
                four *row = (four *)(out + (i + r) * width + j);
                row[0] = sums[r][0], row[1] = sums[r][1];
            }
        }
}

/* Along one side, four tables (q, pitch) that are padded with zeros: the basis and its slopes at
 * the Gauss points, and their transposes. Then the Gauss weights, and the nodes (patches, n n). */
#define POLYNOMIALS(_) _(VALUE, idx, n, n > 0 && n < 1000) _(LET, idx, q, n + 1) \
    _(LET, idx, pitch, ROUNDED(q, DOWN)) _(IN, double, value, 4 * q * pitch) \
    _(LET, const double *, slope, value + q * pitch) \
    _(LET, const double *, value_back, slope + q * pitch) \
    _(LET, const double *, slope_back, value_back + q * pitch) _(IN, double, gauss, q) \
    _(IN, int, nodes, 0) _(LET, idx, patches, LENGTH(nodes) / (n * n))
RECORD(polynomials, POLYNOMIALS)

/* ACROSS patches are worked on side by side. The last of all stands in for those beyond it. */
#define SIDE_BY_SIDE for (idx l = 0; l < ACROSS; l++)
#define VECTOR (3 * ACROSS)
#define GET(from) ((vec){(from)[l], (from)[ACROSS + l], (from)[2 * ACROSS + l]})
INLINE void put(double *to, idx l, vec a) {
    to[l] = a.x, to[ACROSS + l] = a.y, to[2 * ACROSS + l] = a.z;
}

/* x_u and x_v (q, q, 3, ACROSS), from a patch on. Each array needs room for pitch^2 of those. */
INLINE void tangents(polynomials it, const vec *x, idx first, double *u, double *v,
                     double *work) {
    idx n = it->n, q = it->q, pitch = it->pitch;
    SIDE_BY_SIDE {
        const int *own = it->nodes + least(first + l, it->patches - 1) * n * n;
        for (idx a = 0; a < n * n; a++) put(v + a * VECTOR, l, sub(x[own[a]], x[own[0]]));
    }
    multiply(work, it->slope, pitch, v, n * VECTOR, n, q, 0);
    for (idx i = 0; i < q; i++)
        multiply(u + i * q * VECTOR, it->value, pitch, work + i * n * VECTOR, VECTOR, n, q, 0);
    multiply(work, it->value, pitch, v, n * VECTOR, n, q, 0);
    for (idx i = 0; i < q; i++)
        multiply(v + i * q * VECTOR, it->slope, pitch, work + i * n * VECTOR, VECTOR, n, q, 0);
}

/* The sums (n, n, width) of a field (q, q, width) against products of two tables. It is spoilt. */
INLINE void tested(polynomials it, const double *down, const double *across, double *field,
                   idx width, double *work) {
    idx n = it->n, q = it->q;
    multiply(work, down, it->pitch, field, q * width, q, n, 0);
    for (idx i = 0; i < n; i++)
        multiply(field + i * n * width, across, it->pitch, work + i * q * width, width, q, n, 0);
}

/* Tables (patches, n n) of the nodes' shares, and for each patch the least part of its area element
 * that points along facing. The range counts sets of ACROSS patches. */
#define PATCH_SHARES(_) _(VALUE, polynomials, it, 1) _(IN, vec, x, 1) \
    _(IN, vec, facing, it->patches) _(OUT, double, area, it->patches * it->n * it->n) \
    _(OUT, vec, flux, LENGTH(area)) _(OUT, vec, tension, LENGTH(area)) \
    _(OUT, double, lowest, it->patches)
KERNEL(patch_shares, PATCH_SHARES, 0, (it->patches + ACROSS - 1) / ACROSS, PARALLEL) {
    idx n = it->n, q = it->q, room = it->pitch * it->pitch * VECTOR;
    SCRATCH(double, u, 5 * room);
    double *restrict v = u + room, *restrict big = v + room, *restrict size = big + room;
    double *work = size + room;
    for (idx first = from * ACROSS; first < to * ACROSS; first += ACROSS) {
        double up[VECTOR], low[ACROSS];
        SIDE_BY_SIDE put(up, l, facing[least(first + l, it->patches - 1)]), low[l] = 1;
        tangents(it, x, first, u, v, work);
        for (idx k = 0; k < q * q; k++) {
            double w = it->gauss[k / q] * it->gauss[k % q], found[3 * VECTOR + ACROSS];
            SIDE_BY_SIDE {
                vec a = GET(u + k * VECTOR), b = GET(v + k * VECTOR), c = cross(a, b);
                double length = sqrt(dot(c, c)), part = dot(c, GET(up));
                vec normal = times(w / length, c);
                low[l] = part < low[l] ? part : low[l];
                put(found, l, cross(b, normal)), put(found + VECTOR, l, cross(normal, a));
                put(found + 2 * VECTOR, l, times(w, c)), found[3 * VECTOR + l] = w * length;
            }
            memcpy(u + k * VECTOR, found, VECTOR * sizeof(double));
            memcpy(v + k * VECTOR, found + VECTOR, VECTOR * sizeof(double));
            memcpy(big + k * VECTOR, found + 2 * VECTOR, VECTOR * sizeof(double));
            memcpy(size + k * ACROSS, found + 3 * VECTOR, ACROSS * sizeof(double));
        }
        tested(it, it->slope_back, it->value_back, u, VECTOR, work);
        tested(it, it->value_back, it->slope_back, v, VECTOR, work);
        tested(it, it->value_back, it->value_back, big, VECTOR, work);
        tested(it, it->value_back, it->value_back, size, ACROSS, work);
        for (idx l = 0; l < least(ACROSS, it->patches - first); l++) {
            lowest[first + l] = low[l];
            for (idx a = 0, k = (first + l) * n * n; a < n * n; a++, k++) {
                area[k] = size[a * ACROSS + l], flux[k] = GET(big + a * VECTOR);
                tension[k] = plus(GET(u + a * VECTOR), GET(v + a * VECTOR));
            }
        }
    }
    free(u);
    return 0;
}

/* With the values V and slopes D of the basis along one side, pairs (3, q, width) holds the
 * products V_i D_k, V_i V_k and D_i V_k, and basis (2, q q, width) the derivatives by u and v.
 * Their rows are padded with zeros. Out come the lower triangles, with half the diagonal. */
#define PATCH_BLOCKS(_) _(VALUE, polynomials, it, 1) _(LET, idx, m, it->n * it->n) \
    _(LET, idx, width, ROUNDED(m, ACROSS)) _(IN, double, pairs, 3 * it->q * width) \
    _(IN, double, basis, 2 * it->q * it->q * width) _(IN, vec, x, 1) _(IN, vec, d, LENGTH(x)) \
    _(IN, double, p, LENGTH(x)) _(OUT, double, out, it->patches * m * (m + 1) / 2)
KERNEL(patch_blocks, PATCH_BLOCKS, 0, it->patches, PARALLEL) {
    idx n = it->n, q = it->q, points = q * q, square = width * width, tall = q + DOWN;
    idx room = it->pitch * it->pitch * VECTOR;
    const double *vd = pairs, *vv = vd + q * width, *dv = vv + q * width;
    const int *nodes = it->nodes;
    SCRATCH(double, along, (4 + 2 * points + 9 * q + 2 * tall) * width + 8 * square + 3 * room);
    double *load = along + 3 * width, *roots = load + width, *fields = roots + 2 * points * width;
    double *partial = fields + 9 * q * width, *metric = partial + 2 * tall * width;
    double *twist = metric + square, *swept = twist + 3 * square, *half = swept + 3 * square;
    double *x_u = half + square, *x_v = x_u + room;
    memset(along, 0, (metric - along) * sizeof(double));
    for (idx patch = from; patch < to; patch++) {
        idx l = (patch - from) % ACROSS;
        if (!l) tangents(it, x, patch, x_u, x_v, x_v + room);
        const double *dx = along, *dy = dx + width, *dz = dy + width;
        for (idx a = 0; a < m; a++) {
            vec own = d[nodes[patch * m + a]];
            along[a] = own.x, along[width + a] = own.y, along[2 * width + a] = own.z;
            load[a] = p[nodes[patch * m + a]] / 4;
        }
        for (idx k = 0; k < points; k++) {
            vec u = GET(x_u + k * VECTOR), v = GET(x_v + k * VECTOR), big = cross(u, v);
            double size = sqrt(dot(big, big)), f = dot(u, v), g = dot(v, v);
            double w = it->gauss[k / q] * it->gauss[k % q];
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
        multiply(metric, roots, width, roots, width, 2 * points, m, 1);
        /* The other terms are summed over v and then over u, which pairs the indices otherwise. */
        for (idx c = 0; c < 3; c++) {
            multiply(partial, fields + c * q * width, width, vd, width, q, q, 0);
            multiply(twist + c * square, dv, width, partial, width, q, m, 0);
            multiply(partial, fields + (3 + c) * q * width, width, vv, width, q, q, 0);
            multiply(partial + q * width, fields + (6 + c) * q * width, width,
                     vd, width, q, q, 0);
            multiply(swept + c * square, vd, width, partial, width, 2 * q, m, 0);
        }
        for (idx a = 0; a < m; a++)
            for (idx k = 0; k < n; k++) {
                idx first = (a / n * n + k) * width + a % n * n;
                const double *t = twist + first, *s = swept + first;
                double *restrict h = half + a * width + k * n;
                vec own = {dx[a], dy[a], dz[a]};
                for (idx j = 0, b = k * n; j < n; j++, b++) {
                    double mean = load[a] + load[b];
                    vec both = {t[j] - mean * s[j], t[square + j] - mean * s[square + j],
                                t[2 * square + j] - mean * s[2 * square + j]};
                    h[j] = dot(both, cross(own, (vec){dx[b], dy[b], dz[b]}));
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

#define TRIES 17

/* The highest value and its two places, from 0 to 1, of quartics with coefficients (5, 5). */
#define PEAKS(_) _(IN, double, quartics, 0) _(VALUE, idx, rounds, rounds > 0) \
    _(OUT, double, out, LENGTH(quartics) / 25 * 3)
KERNEL(peaks, PEAKS, 0, LENGTH(quartics) / 25, PARALLEL) {
    for (idx k = from; k < to; k++) {
        double *best = out + 3 * k, reach = 0.5, lines[2][TRIES];
        best[1] = best[2] = 0.5;
        for (idx round = 0; round < rounds; round++, reach /= 4) {
            for (idx c = 0; c < 2; c++) {
                double low = fmax(best[1 + c] - reach, 0), high = fmin(best[1 + c] + reach, 1);
                for (idx i = 0; i < TRIES; i++) lines[c][i] = low + (high - low) * i / (TRIES - 1);
            }
            for (idx i = 0; i < TRIES; i++) {
                double row[5] = {0}, values[TRIES] = {0};
                for (idx a = 0; a < 5; a++)
                    for (idx b = 0; b < 5; b++)
                        row[b] = row[b] * lines[0][i] + quartics[25 * k + 5 * a + b];
                for (idx b = 0; b < 5; b++)
                    for (idx j = 0; j < TRIES; j++) values[j] = values[j] * lines[1][j] + row[b];
                for (idx j = 0; j < TRIES; j++)
                    if (i + j == 0 || values[j] > best[0])
                        best[0] = values[j], best[1] = lines[0][i], best[2] = lines[1][j];
            }
        }
    }
    return 0;
}
