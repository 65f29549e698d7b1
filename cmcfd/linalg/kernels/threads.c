/* Shares a kernel's range among threads: see linalg/compiled.py.
 *
 * A cycle makes dozens of calls of under a millisecond, and Python's pool would add a tenth of a
 * millisecond to each. OpenMP does not survive a fork, and some compilers lack it.
 */
#include "binding.h"

static idx cut(const job *task, idx part) {
    return task->from + (task->to - task->from) * part / task->parts;
}

static int run_part(const job *task, idx part) {
    idx seam = part && task->mode == SEAMED;
    return task->run(task->given, cut(task, part) + seam, cut(task, part + 1));
}

static int in_turn(const job *task) {
    int failed = 0;
    for (idx part = 0; part < task->parts; part++) failed |= run_part(task, part);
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
static int at_once(const job *task) {
    if (task->parts == 1 || pthread_mutex_trylock(&pool.owner)) return in_turn(task);
    for (pthread_t thread; pool.helpers < task->parts - 1; pool.helpers++)
        if (pthread_create(&thread, NULL, help, NULL) || pthread_detach(thread)) break;
    pool.task = task;
    pool.failed = 0;
    pool.unfinished = task->parts - 1;
    pthread_mutex_lock(&pool.lock);
    pool.waiting = task->parts - 1;
    pthread_mutex_unlock(&pool.lock);
    pthread_cond_broadcast(&pool.wake);
    int failed = run_part(task, 0);
    take_parts();
    while (pool.unfinished) sched_yield();
    failed |= pool.failed;
    pthread_mutex_unlock(&pool.owner);
    return failed;
}
#endif

int in_parts(const job *task) {
    int failed = at_once(task);
    for (idx part = 1; task->mode == SEAMED && part < task->parts; part++)
        failed |= task->run(task->given, cut(task, part), cut(task, part) + 1);
    return failed;
}
