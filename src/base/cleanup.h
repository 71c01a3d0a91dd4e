/* Scope-bound ownership, so that an error path is a bare return. */
#pragma once

#include <pthread.h>
#include <stddef.h>

#define CLEANUP(function) __attribute__((cleanup(function)))
#define MUST_USE __attribute__((warn_unused_result))
#define UNUSED __attribute__((unused))
#define LENGTH(array) (sizeof(array) / sizeof((array)[0]))

/* A `struct type` on which type_clear() runs when it leaves scope. Always initialise it. */
#define AUTO(type) CLEANUP(type##_clear) struct type

/* A `struct type *` that is released when it leaves scope. DEFINE_OWNED says how. */
#define OWNED(type) CLEANUP(type##_drop) struct type *
#define DEFINE_OWNED(type, release)                              \
    UNUSED static inline void type##_drop(struct type **pointer) \
    {                                                            \
        if (*pointer)                                            \
            release(*pointer);                                   \
    }

/* Hands an OWNED pointer on, leaving NULL behind. */
#define TAKE(pointer)                          \
    __extension__({                            \
        __typeof__(pointer) taken = (pointer); \
        (pointer) = NULL;                      \
        taken;                                 \
    })

static inline pthread_mutex_t *mutex_acquire(pthread_mutex_t *mutex)
{
    pthread_mutex_lock(mutex);
    return mutex;
}

static inline void mutex_release(pthread_mutex_t **mutex)
{
    pthread_mutex_unlock(*mutex);
}

/* Holds a mutex to the end of the scope. */
#define LOCK(mutex) CLEANUP(mutex_release) UNUSED pthread_mutex_t *held = mutex_acquire(mutex)
