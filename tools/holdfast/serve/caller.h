/*
 * The process at the other end of a connection. It can say what it likes about itself, so all of
 * this is a hint to the person, and none of it grants anything.
 */
#pragma once

#include <sys/types.h>

#include "crypto/ssh_key.h"
#include "prompt/display.h"

/* The texts are not escaped, and are empty if they cannot be read. */
struct caller {
    pid_t pid;
    uint64_t seen; /* in clock ticks since the boot; a process that is younger is another one */
    bool is_described;
    char program[32];
    char command[1024];
    char started_by[64]; /* the nearest ancestor in its session that is no shell or ssh */
};

/* Call it as soon as the connection is accepted. It reads nothing yet. */
void caller_pin(pid_t pid, struct caller *out);

/* Fills in the texts, the first time that it is called. */
void caller_describe(struct caller *caller);

/* Where the caller's person can be asked. */
struct place {
    struct display display;
    char terminal[32]; /* a path, or empty */
};

/*
 * `forwarder` is the first host that has forwarded the request, or NULL. An ssh that forwards is
 * reading its terminal, so that is no place to ask.
 */
void caller_place(const struct caller *caller, const struct fingerprint *forwarder,
                  struct place *out);

/*
 * With ControlPersist, the ssh that forwards has lost its environment. Its place is then that of
 * the last caller that logged in to the same host, which this notes.
 */
void caller_note_login(const struct caller *caller, const struct fingerprint *host);
