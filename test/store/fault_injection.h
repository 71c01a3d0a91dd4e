/*
 * Has a child process die, or its disk fill up, at each of its writes in turn. A program that links
 * this gets its own pwrite(), fsync() and so on, which SQLite then calls too.
 */
#pragma once

#include "bench.h"

struct scenario {
    /* Runs in the child. */
    CK_RV (*act)(void);

    /* Fails the test unless all is as before the act or as after it, and says whether after. */
    bool (*happened)(void);

    /* The simulator is set back for each round, and the child also dies after each change to it. */
    bool changes_tpm;
};

/*
 * Each round starts from the store as it is now, which must not be open. An act that succeeded must
 * have happened, and one that failed must have blamed the disk and not have happened.
 */
void assert_survives_mishaps(struct scenario scenario);
