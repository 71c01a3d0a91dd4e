/* The objects that a job loads for its own use. */
#include "tpm/job.h"

void job_make_room(struct tpm_job *job)
{
    /* A TPM need have only three slots, and a persistent parent takes one while it is in use. */
    for (size_t i = 0; i < LENGTH(job->temporaries); i++)
        if (job->temporaries[i] != 0)
            connection_flush(job->connection, &job->connection->key.handle);
}

void job_keep_temporary(struct tpm_job *job, TPM2_HANDLE handle)
{
    /* A handle that the TPM gives out again was lost in a reset. */
    if (job->connection->key.handle == handle)
        job->connection->key.handle = 0;
    for (size_t i = 0; i < LENGTH(job->temporaries); i++) {
        if (job->temporaries[i] == 0) {
            job->temporaries[i] = handle;
            return;
        }
    }
    job->connection->lost_track = true;
}

void job_forget_temporary(struct tpm_job *job, TPM2_HANDLE handle)
{
    for (size_t i = 0; i < LENGTH(job->temporaries); i++)
        if (job->temporaries[i] == handle)
            job->temporaries[i] = 0;
}

void job_drop_temporary(struct tpm_job *job, TPM2_HANDLE handle)
{
    job_forget_temporary(job, handle);
    connection_flush(job->connection, &handle);
}
