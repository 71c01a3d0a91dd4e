/* Apart from fixture.c, so that a test of a lower layer links no entry point. */
#include "support/fixture.h"

#include "support/scratch.h"
#include "support/simulator.h"

int setup_tpm(UNUSED void **state)
{
    scratch_new_store();
    simulator_start();
    return 0;
}

int teardown_tpm(UNUSED void **state)
{
    simulator_stop();
    return 0;
}
