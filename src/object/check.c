#include "object/check.h"

#include <ctype.h>

enum {
    TOKEN_SETS = CREATE_FORBIDS | GENERATE_FORBIDS | UNWRAP_FORBIDS,
    /* The standard lets a flag move where it says only which way it may move. */
    SETTABLE = MODIFIABLE | SO_SETS_TRUE | STAYS_TRUE | STAYS_FALSE,
    LAST_CATEGORY = 3,
};

static const struct {
    uint32_t needs;
    uint32_t forbids;
} ways[] = {
    [WAY_CREATE] = {CREATE_NEEDS, CREATE_FORBIDS},
    [WAY_GENERATE] = {GENERATE_NEEDS, GENERATE_FORBIDS},
    [WAY_UNWRAP] = {UNWRAP_NEEDS, UNWRAP_FORBIDS},
    [WAY_SUPPLY] = {0, UNWRAP_FORBIDS},
    [WAY_COPY] = {0, 0},
    [WAY_SET] = {0, 0},
};

static bool is_true(const struct attribute *attribute)
{
    return attribute->kind == KIND_FLAG && attribute->content.data[0];
}

static bool digits_between(struct view date, size_t at, const char *least, const char *most)
{
    const size_t size = strlen(least);
    return memcmp(date.data + at, least, size) >= 0 && memcmp(date.data + at, most, size) <= 0;
}

/* Older clients fill an empty date with blanks, zeros or NULs. */
static bool is_blank_date(struct view date)
{
    return memchr(" 0", date.data[0], sizeof " 0") &&
           memcmp(date.data, date.data + 1, date.size - 1) == 0;
}

static bool is_date(struct view date)
{
    if (date.size != sizeof(CK_DATE))
        return date.size == 0;
    if (is_blank_date(date))
        return true;
    for (size_t i = 0; i < date.size; i++)
        if (!isdigit(date.data[i]))
            return false;
    return digits_between(date, offsetof(CK_DATE, year), "1900", "9999") &&
           digits_between(date, offsetof(CK_DATE, month), "01", "12") &&
           digits_between(date, offsetof(CK_DATE, day), "01", "31");
}

static CK_RV check_value(const struct rule *rule, const struct attribute *given);

/* A template is stored in the clear, so it may not hold a key's value. */
static CK_RV check_nested(struct view encoded)
{
    AUTO(attributes) nested = {0};
    TRY(attributes_decode(encoded, &nested));
    for (size_t i = 0; i < nested.size; i++) {
        const struct rule *rule = any_rule(nested.items[i].type);
        if (!rule)
            return CKR_ATTRIBUTE_TYPE_INVALID;
        if (rule->flags & SECRET)
            return CKR_TEMPLATE_INCONSISTENT;
        TRY(check_value(rule, &nested.items[i]));
    }
    return CKR_OK;
}

static CK_RV check_value(const struct rule *rule, const struct attribute *given)
{
    const struct view content = VIEW(given->content);
    if (given->kind != format_kind(rule->format) || !kind_fits(given->kind, content.size) ||
        (rule->format == FORMAT_CATEGORY && read_big_endian(content) > LAST_CATEGORY) ||
        (rule->format == FORMAT_DATE && !is_date(content)))
        return CKR_ATTRIBUTE_VALUE_INVALID;
    return rule->format == FORMAT_TEMPLATE ? check_nested(content) : CKR_OK;
}

/* A template may gain attributes, but not lose or change one. */
static CK_RV check_tightened(struct view before, struct view after)
{
    AUTO(attributes) old = {0};
    AUTO(attributes) new = {0};
    TRY(attributes_decode(before, &old));
    TRY(attributes_decode(after, &new));
    for (size_t i = 0; i < old.size; i++) {
        const struct attribute *kept = attributes_find(&new, old.items[i].type);
        if (!kept || !view_equal(VIEW(kept->content), VIEW(old.items[i].content)))
            return CKR_ATTRIBUTE_READ_ONLY;
    }
    return CKR_OK;
}

/* What the SO has vouched for, nobody else may widen. Of a certificate, nothing may change. */
static bool breaks_trust(const struct proposal *proposal, const struct rule *rule,
                         const struct attribute *given)
{
    const bool by_so = proposal->access->role == ROLE_SO;
    if (!object_flag(proposal->original, CKA_TRUSTED) || (rule->flags & COPY_CHANGES))
        return false;
    if (object_number(proposal->original, CKA_CLASS) == CKO_CERTIFICATE)
        return !(rule->type == CKA_TRUSTED && (by_so || proposal->way == WAY_COPY));
    /* Stripped of its trust, a secret key could be made to decrypt what it has wrapped. */
    if (rule->type == CKA_TRUSTED)
        return !by_so && object_number(proposal->original, CKA_CLASS) == CKO_SECRET_KEY;
    return !by_so && (rule->flags & USAGE) && is_true(given);
}

static CK_RV check_change(const struct proposal *proposal, const struct rule *rule,
                          const struct attribute *given)
{
    const struct view before = object_bytes(proposal->original, rule->type);
    const bool same =
        !(rule->flags & (SECRET | COMPUTED)) && view_equal(before, VIEW(given->content));
    const bool copying = proposal->way == WAY_COPY;
    if (copying && same)
        return CKR_OK;
    if (!same && breaks_trust(proposal, rule, given))
        return CKR_ATTRIBUTE_READ_ONLY;
    if (rule->format == FORMAT_TEMPLATE)
        return check_tightened(before, VIEW(given->content));
    if (rule->flags & COPY_CHANGES ? !copying : !(rule->flags & SETTABLE))
        return CKR_ATTRIBUTE_READ_ONLY;
    if (!same && (rule->flags & (is_true(given) ? STAYS_FALSE : STAYS_TRUE)))
        return CKR_ATTRIBUTE_READ_ONLY;
    return CKR_OK;
}

static CK_RV check_given(const struct proposal *proposal, const struct layout *layout,
                         const struct attribute *given)
{
    const struct rule *rule = layout_rule(layout, given->type);
    if (!rule)
        return any_rule(given->type) ? CKR_TEMPLATE_INCONSISTENT : CKR_ATTRIBUTE_TYPE_INVALID;
    if ((rule->flags & TOKEN_SETS) == TOKEN_SETS)
        return CKR_ATTRIBUTE_READ_ONLY;
    if (rule->flags & ways[proposal->way].forbids)
        return CKR_TEMPLATE_INCONSISTENT;
    TRY(check_value(rule, given));
    if ((rule->flags & SO_SETS_TRUE) && is_true(given) && proposal->access->role != ROLE_SO)
        return CKR_ATTRIBUTE_READ_ONLY;
    return proposal->original ? check_change(proposal, rule, given) : CKR_OK;
}

/* A return code does not say which attribute it is about, so the log does. */
static CK_RV blame(CK_ATTRIBUTE_TYPE type, CK_RV rv)
{
    switch (rv) {
    case CKR_ATTRIBUTE_TYPE_INVALID:
        return FAIL(rv, "attribute %#lx is not known, or holds one that is not", type);
    case CKR_ATTRIBUTE_VALUE_INVALID:
        return FAIL(rv, "attribute %#lx cannot have that value", type);
    case CKR_ATTRIBUTE_READ_ONLY:
        return FAIL(rv, "attribute %#lx is not the caller's to set to that value", type);
    case CKR_TEMPLATE_INCONSISTENT:
        return FAIL(rv, "attribute %#lx does not belong in this template", type);
    case CKR_TEMPLATE_INCOMPLETE:
        return FAIL(rv, "the template needs attribute %#lx", type);
    default:
        return rv;
    }
}

static CK_RV check_complete(const struct proposal *proposal, const struct layout *layout)
{
    /* A public key is given either by its numbers or by its SubjectPublicKeyInfo. */
    const bool by_info = proposal->way == WAY_CREATE &&
                         attributes_bytes(proposal->template, CKA_PUBLIC_KEY_INFO).size > 0;
    size_t place = 0;
    for (const struct rule *rule; (rule = layout_next(layout, &place));) {
        const bool given = attributes_find(proposal->template, rule->type);
        const bool replaced = by_info && (rule->flags & KEY_NUMBER);
        if (given && replaced)
            return blame(rule->type, CKR_TEMPLATE_INCONSISTENT);
        if (!given && !replaced && (rule->flags & ways[proposal->way].needs))
            return blame(rule->type, CKR_TEMPLATE_INCOMPLETE);
    }
    return CKR_OK;
}

static CK_RV put_initial(const struct layout *layout, const struct rule *rule,
                         struct attributes *draft)
{
    const bool rsa = layout->key_type == CKK_RSA;
    const bool cipher = rsa || layout->key_type == CKK_AES;
    switch (format_kind(rule->format)) {
    case KIND_FLAG:
        return attributes_put_flag(draft, rule->type,
                                   rule->initial == INITIAL_TRUE ||
                                       (rule->initial == INITIAL_IF_RSA && rsa) ||
                                       (rule->initial == INITIAL_IF_CIPHER && cipher));
    case KIND_NUMBER:
        return attributes_put_number(draft, rule->type,
                                     rule->initial == INITIAL_SHA1 ? CKM_SHA_1 : 0);
    default:
        return attributes_put_bytes(draft, rule->type, NO_BYTES);
    }
}

static CK_RV fill(const struct proposal *proposal, const struct layout *layout,
                  struct attributes *draft)
{
    if (proposal->original)
        TRY(attributes_put_all(draft, &proposal->original->record.attributes));
    size_t place = 0;
    for (const struct rule *rule; (rule = layout_next(layout, &place));) {
        const struct attribute *given = attributes_find(proposal->template, rule->type);
        if (given && !(rule->flags & SECRET))
            TRY(attributes_put(draft, given->type, given->kind, VIEW(given->content)));
        else if (!proposal->original && rule->initial != INITIAL_NONE)
            TRY(put_initial(layout, rule, draft));
    }
    return CKR_OK;
}

/* The application cannot know when a window is open, so it is the module that asks for the PIN. */
static CK_RV settle_pin_window(const struct attributes *template, struct attributes *draft)
{
    const CK_ULONG seconds = attributes_number(draft, CKA_HOLDFAST_PIN_WINDOW);
    if (!attributes_find(draft, CKA_HOLDFAST_PIN_WINDOW) || seconds == 0)
        return CKR_OK;
    if (seconds > MAX_PIN_WINDOW)
        return FAIL(CKR_ATTRIBUTE_VALUE_INVALID, "a PIN window lasts at most seven days");
    if (attributes_flag(draft, CKA_ALWAYS_AUTHENTICATE) ||
        (attributes_find(template, CKA_SECONDARY_AUTH) &&
         !attributes_flag(template, CKA_SECONDARY_AUTH)))
        return FAIL(
            CKR_TEMPLATE_INCONSISTENT,
            "a key with a PIN window has CKA_SECONDARY_AUTH, and not CKA_ALWAYS_AUTHENTICATE");
    return attributes_put_flag(draft, CKA_SECONDARY_AUTH, true);
}

static CK_RV check_reauthentication(const struct attributes *draft)
{
    if (!attributes_flag(draft, CKA_ALWAYS_AUTHENTICATE) &&
        !attributes_flag(draft, CKA_SECONDARY_AUTH))
        return CKR_OK;
    if (attributes_flag(draft, CKA_PRIVATE) && !attributes_flag(draft, CKA_EXTRACTABLE))
        return CKR_OK;
    return FAIL(CKR_TEMPLATE_INCONSISTENT,
                "a key that asks for the PIN again must be private and unextractable");
}

/*
 * A template can demand that the TPM compute with the key. It always does with a private key, and
 * key_move_to_tpm() sees to a secret one. The demand is not stored.
 */
static CK_RV settle_residence(struct attributes *draft)
{
    const CK_ULONG demanded = attributes_number(draft, CKA_HOLDFAST_RESIDENCE);
    if (!attributes_find(draft, CKA_HOLDFAST_RESIDENCE))
        return CKR_OK;
    if (demanded != RESIDENCE_TPM && demanded != RESIDENCE_TPM_AND_COPY)
        return FAIL(CKR_ATTRIBUTE_VALUE_INVALID, "CKA_HOLDFAST_RESIDENCE can demand only 1 or 2");
    if ((demanded == RESIDENCE_TPM_AND_COPY) != attributes_flag(draft, CKA_EXTRACTABLE))
        return FAIL(CKR_TEMPLATE_INCONSISTENT,
                    "CKA_HOLDFAST_RESIDENCE is 2 for a key with CKA_EXTRACTABLE, and 1 for others");
    if (attributes_number(draft, CKA_CLASS) == CKO_PRIVATE_KEY)
        attributes_remove(draft, CKA_HOLDFAST_RESIDENCE);
    return CKR_OK;
}

static CK_RV check_rights(const struct token_access *access, const struct attributes *draft)
{
    const bool on_token = attributes_flag(draft, CKA_TOKEN);
    if (on_token && access->read_only)
        return CKR_SESSION_READ_ONLY;
    if (attributes_flag(draft, CKA_PRIVATE) && access->role != ROLE_USER)
        return CKR_USER_NOT_LOGGED_IN;
    return on_token ? store_check_writable(access->store) : CKR_OK;
}

CK_RV draft_attributes(const struct proposal *proposal, struct attributes *draft)
{
    const struct attributes *template = proposal->template;
    struct layout layout;
    TRY(layout_of(proposal->original ? &proposal->original->record.attributes : template, &layout));
    if (layout.class == CKO_PROFILE)
        return CKR_ATTRIBUTE_VALUE_INVALID;
    TRY(check_complete(proposal, &layout));
    for (size_t i = 0; i < template->size; i++)
        TRY(blame(template->items[i].type, check_given(proposal, &layout, &template->items[i])));
    TRY(fill(proposal, &layout, draft));
    TRY(settle_pin_window(template, draft));
    TRY(check_reauthentication(draft));
    TRY(settle_residence(draft));
    return check_rights(proposal->access, draft);
}
