/* Shares a kernel's range among threads: see linalg/compiled.py.
 *
 * A cycle makes dozens of calls of under a millisecond, and Python's pool would add a tenth of a
 * millisecond to each. OpenMP does not survive a fork, and some compilers lack it.
 */
#include "common.h"

#define WORDS 16
typedef int kernel(idx, idx, idx, idx, idx, idx, idx, idx, idx, idx, idx, idx, idx, idx, idx, idx);

/* With a seam, the first index of each later part is left for the end. */
typedef struct { kernel *run; idx from, to, parts, seam, count, words[]; } job;

static idx cut(const job *it, idx part) {
    return it->from + (it->to - it->from) * part / it->parts;
}

static int run(const job *it, idx from, idx to) {
    idx w[WORDS] = {0};
    memcpy(w, it->words, it->count * sizeof(idx));
    w[it->count] = from, w[it->count + 1] = to;
    return it->run(w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7], w[8], w[9], w[10], w[11], w[12],
                   w[13], w[14], w[15]);
}

static int run_part(const job *it, idx part) {
    return run(it, cut(it, part) + (part && it->seam), cut(it, part + 1));
}

static int in_turn(const job *it) {
    int failed = 0;
    for (idx part = 0; part < it->parts; part++) failed |= run_part(it, part);
    return failed;
}

#ifdef _WIN32
#define at_once in_turn
#else
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>

#define PATIENCE 50 /* looks for work before a thread sleeps; they slow another on its core */

static struct pool {
    pthread_mutex_t owner, lock;
    pthread_cond_t wake;
    const job *task;
    idx helpers;
    atomic_long waiting, unfinished; /* parts */
    atomic_int failed;
} pool;

static void empty_pool(void) {
    pool = (struct pool){PTHREAD_MUTEX_INITIALIZER, PTHREAD_MUTEX_INITIALIZER,
                         PTHREAD_COND_INITIALIZER};
}

__attribute__((constructor)) static void open_pool(void) {
    empty_pool();
    pthread_atfork(NULL, NULL, empty_pool);
}

static void take_parts(void) {
    for (long part = pool.waiting; part > 0; part = pool.waiting)
        if (atomic_compare_exchange_weak(&pool.waiting, &part, part - 1)) {
            pool.failed |= run_part(pool.task, part);
            pool.unfinished--;
        }
}

static void *help(void *unused) {
    sigset_t signals;
    sigfillset(&signals);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    for (;; take_parts()) {
        for (int k = 0; k < PATIENCE && !pool.waiting; k++) sched_yield();
        if (pool.waiting) continue;
        pthread_mutex_lock(&pool.lock);
        while (!pool.waiting) pthread_cond_wait(&pool.wake, &pool.lock);
        pthread_mutex_unlock(&pool.lock);
    }
    return unused;
}

/* The caller takes the first part, and then any that no helper has begun. */
static int at_once(const job *it) {
    if (it->parts == 1 || pthread_mutex_trylock(&pool.owner)) return in_turn(it);
    for (pthread_t thread; pool.helpers < it->parts - 1; pool.helpers++)
        if (pthread_create(&thread, NULL, help, NULL) || pthread_detach(thread)) break;
    pool.task = it;
    pool.failed = 0;
    pool.unfinished = it->parts - 1;
    pthread_mutex_lock(&pool.lock);
    pool.waiting = it->parts - 1;
    pthread_mutex_unlock(&pool.lock);
    pthread_cond_broadcast(&pool.wake);
    int failed = run_part(it, 0);
    take_parts();
    while (pool.unfinished) sched_yield();
    failed |= pool.failed;
    pthread_mutex_unlock(&pool.owner);
    return failed;
}
#endif

API int in_parts(const job *it) {
    int failed = at_once(it);
    for (idx part = 1; it->seam && part < it->parts; part++)
        failed |= run(it, cut(it, part), cut(it, part) + 1);
    return failed;
}
