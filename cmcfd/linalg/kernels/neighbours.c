/* The k nearest of points that are sorted along an axis: see discretisation/neighbours.py. */
#include "common.h"

/* The squared distances start as infinite, and end ascending. */
#define NEAREST(_) _(VALUE, idx, width, width > 0) _(VALUE, idx, axis, axis < width) \
    _(VALUE, idx, k, k > 0) _(IN, double, points, k * width) _(IN, double, places, 0) \
    _(OUT, double, squares, LENGTH(places) / width * k) _(OUT, idx, ranks, LENGTH(squares)) \
    _(LET, idx, count, LENGTH(points) / width)
KERNEL(nearest, NEAREST, 0, LENGTH(places) / width, PARALLEL) {
    for (idx q = from; q < to; q++) {
        const double *place = places + q * width;
        double *best = squares + q * k;
        idx *which = ranks + q * k, start = 0;
        for (idx left = count; left > 1; left -= left / 2)
            start += points[(start + left / 2) * width + axis] <= place[axis] ? left / 2 : 0;
        for (idx step = -1; step <= 1; step += 2) /* until the gap along the axis is too wide */
            for (idx i = start + (step > 0), j; i >= 0 && i < count; i += step) {
                const double *point = points + i * width;
                double gap = point[axis] - place[axis], square = 0;
                if (gap * gap > best[k - 1]) break;
                for (j = 0; j < width; j++) square += (point[j] - place[j]) * (point[j] - place[j]);
                if (!(square < best[k - 1])) continue;
                for (j = k - 1; j > 0 && best[j - 1] > square; j--)
                    best[j] = best[j - 1], which[j] = which[j - 1];
                best[j] = square, which[j] = i;
            }
    }
    return 0;
}
