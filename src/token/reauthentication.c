#include "token/reauthentication.h"

#include "object/key.h"
#include "object/read.h"
#include "token/login.h"

CK_RV reauthentication_announced(const struct token_access *access, const struct object *key,
                                 bool *announced)
{
    *announced = false;
    if (!key_reauthenticates(key))
        return CKR_OK;
    AUTO(attribute) shown = {0};
    TRY(object_read(access, key, CKA_ALWAYS_AUTHENTICATE, &shown));
    *announced = read_big_endian(VIEW(shown.content)) != 0;
    return CKR_OK;
}

CK_RV reauthentication_prove(struct slot *slot, const struct object *key, struct view pin,
                             struct pin_proof **out)
{
    const CK_RV rv = token_prove(slot->token, key, pin, out);
    if (rv == CKR_PIN_LOCKED)
        slot_drop_login(slot);
    return rv;
}

/* Of two operations, a login is for one that lacks its proof, and then for the later. */
static bool comes_before(const struct task *task, const struct task *other)
{
    if (!task->proof != !other->proof)
        return !task->proof;
    return task->order > other->order;
}

CK_RV reauthentication_login(struct app_session *session, const struct token_access *access,
                             struct view pin)
{
    struct task *chosen = NULL;
    for (size_t i = 0; i < PURPOSES; i++) {
        struct task *task = &session->tasks[i];
        const struct object *key = task->operation ? operation_key(task->operation) : NULL;
        bool announced = false;
        if (key)
            TRY(reauthentication_announced(access, key, &announced));
        if (announced && (!chosen || comes_before(task, chosen)))
            chosen = task;
    }
    if (!chosen)
        return CKR_OPERATION_NOT_INITIALIZED;
    if (chosen->proof)
        pin_proof_free(TAKE(chosen->proof));
    return reauthentication_prove(session->slot, operation_key(chosen->operation), pin,
                                  &chosen->proof);
}
