#include "agent/state.h"

void agent_state_clear(struct agent_state *state)
{
    agent_listing_clear(&state->listed);
    identities_clear(&state->stored);
    agent_record_clear(&state->record);
}

CK_RV agent_state_read(struct store *store, int patience, struct agent_state *out)
{
    TRY(agent_list(patience, &out->listed));
    TRY(identities_of_store(store, &out->stored));
    TRY(agent_record_read(&out->record));
    out->presence = presence_find(out->listed.agent, out->record.load);
    return CKR_OK;
}

bool agent_has_module(const struct agent_state *state)
{
    return state->presence.load && !state->presence.is_outdated;
}

bool agent_matches_record(const struct agent_state *state)
{
    return agent_has_module(state) && state->presence.load == state->record.load &&
           !first_missing(&state->record.served, &state->listed.identities, SAME_KEY_AND_COMMENT);
}

const struct identity *agent_first_stale(const struct agent_state *state)
{
    for (size_t i = 0; i < state->record.identities.size; i++) {
        const struct identity *given = &state->record.identities.items[i];
        const bool is_kept = identities_have(&state->stored, given, SAME_KEY);
        if (!identities_have(&state->stored, given, SAME_IN_ALL) &&
            identities_have(&state->listed.identities, given,
                            is_kept ? SAME_KEY_AND_COMMENT : SAME_KEY))
            return given;
    }
    return NULL;
}

const struct identity *agent_first_missing(const struct agent_state *state)
{
    return first_missing(&state->stored, &state->listed.identities, SAME_KEY);
}

const struct identity *agent_first_copy(const struct agent_state *state)
{
    /* The record of an older release has no time, and does not say what was served. */
    if (state->presence.load != state->record.load || !state->record.since)
        return NULL;
    for (size_t i = 0; i < state->stored.size; i++) {
        const struct identity *key = &state->stored.items[i];
        if (identities_have(&state->listed.identities, key, SAME_KEY) &&
            !identities_have(&state->record.served, key, SAME_KEY))
            return key;
    }
    return NULL;
}
