#include "base/pool.h"

#include "base/alloc.h"
#include "base/thread.h"

struct pool {
    const char *name;
    pthread_mutex_t lock;
    pthread_cond_t has_work;
    struct list jobs;
    size_t job_count, idle_count, thread_count, max_threads;
    bool closing;
    pthread_t threads[];
};

/* NULL once the pool is closing and has no work left. */
static struct job *take_job(struct pool *pool)
{
    pthread_mutex_lock(&pool->lock);
    pool->idle_count++;
    while (!pool->job_count && !pool->closing)
        pthread_cond_wait(&pool->has_work, &pool->lock);
    pool->idle_count--;
    struct job *job = list_first(&pool->jobs, struct job, link);
    if (job) {
        list_remove(&job->link);
        pool->job_count--;
    }
    pthread_mutex_unlock(&pool->lock);
    return job;
}

static void *help(void *pool)
{
    for (struct job *job; (job = take_job(pool));) {
        struct loop *loop = job->loop;

        job->work(job);
        if (loop)
            loop_post(loop, &job->done);
    }
    return NULL;
}

struct pool *pool_create(const char *name, size_t max_threads)
{
    struct pool *pool = xcalloc(1, sizeof *pool + max_threads * sizeof(pthread_t));

    pool->name = name;
    pool->max_threads = max_threads;
    pthread_mutex_init(&pool->lock, NULL);
    pthread_cond_init(&pool->has_work, NULL);
    list_init(&pool->jobs);
    pool->threads[pool->thread_count++] = thread_start(name, help, pool);
    return pool;
}

void pool_destroy(struct pool *pool)
{
    pthread_mutex_lock(&pool->lock);
    pool->closing = true;
    pthread_cond_broadcast(&pool->has_work);
    pthread_mutex_unlock(&pool->lock);
    for (size_t i = 0; i < pool->thread_count; i++)
        pthread_join(pool->threads[i], NULL);
    pthread_cond_destroy(&pool->has_work);
    pthread_mutex_destroy(&pool->lock);
    free(pool);
}

void pool_submit(struct pool *pool, struct job *job, struct loop *loop)
{
    job->loop = loop;
    pthread_mutex_lock(&pool->lock);
    list_push_back(&pool->jobs, &job->link);
    if (++pool->job_count > pool->idle_count && pool->thread_count < pool->max_threads &&
        thread_try_start(&pool->threads[pool->thread_count], pool->name, help, pool))
        pool->thread_count++;
    pthread_mutex_unlock(&pool->lock);
    pthread_cond_signal(&pool->has_work);
}
