#include <stdio.h>
#include <wchar.h>

#include "base/text.h"
#include "cli/json.h"
#include "cli/output.h"
#include "cli/verb.h"
#include "escrow/escrow_key.h"
#include "keys/description.h"
#include "keys/key_json.h"
#include "keys/pin_rule.h"
#include "keys/usage.h"
#include "tokens/binding_description.h"
#include "tokens/token_description.h"

enum {
    WIDEST_LABEL_COLUMN = 32,
    CELLS = 7, /* after the label */
};

struct listing {
    const struct invocation *invocation;
    struct json json;
    size_t damaged;
    bool has_footnote;
    struct fingerprint escrow_key; /* of the token at hand, or empty */
};

static CK_RV write_entries(struct json *json, struct token *token,
                           const struct object_list *objects, bool keys)
{
    json_begin_array(json, keys ? "keys" : "other_objects");
    for (size_t i = 0; i < objects->size; i++)
        if (holds_secret(objects->items[i]) == keys)
            TRY(object_write_json(json, NULL, token, objects->items[i]));
    json_end_array(json);
    return CKR_OK;
}

static CK_RV write_token(struct listing *listing, struct token *token,
                         const struct object_list *objects)
{
    struct json *json = &listing->json;
    json_begin_object(json, NULL);
    TRY(token_write_members(json, token, &listing->escrow_key));
    TRY(write_entries(json, token, objects, true));
    TRY(write_entries(json, token, objects, false));
    json_end_object(json);
    return CKR_OK;
}

/* The columns that escaped text takes on a terminal. */
static int text_width(const char *text)
{
    int width = 0;
    struct view rest = view_of_string(text);
    uint32_t point = 0;
    for (size_t size; (size = text_decode(rest, &point)) > 0; rest = view_after(rest, size)) {
        const int columns = wcwidth((wchar_t)point);
        width += columns < 0 ? 1 : columns;
    }
    return width;
}

static int label_column(const struct object_list *objects)
{
    int column = (int)strlen("LABEL");
    for (size_t i = 0; i < objects->size; i++) {
        const int width = text_width(SHOWN(object_bytes(objects->items[i], CKA_LABEL)));
        if (width > column && width <= WIDEST_LABEL_COLUMN)
            column = width;
    }
    return column;
}

static void print_row(int column, const char *label, const char *const cells[CELLS])
{
    const int width = text_width(label);
    print_line("  %s%*s  %-11s  %-8s  %-7s  %-9s  %-4s  %-50s  %s", label,
               width < column ? column - width : 0, "", cells[0], cells[1], cells[2], cells[3],
               cells[4], cells[5], cells[6]);
}

struct pin_cell {
    char text[24];
};

static struct pin_cell pin_cell(const struct description *description)
{
    struct pin_cell cell = {"none"};
    if (description->reauthentication == REAUTHENTICATION_AFTER_WINDOW)
        snprintf(cell.text, sizeof cell.text, "every %s",
                 window_text(description->pin_window).text);
    else if (description->reauthentication != REAUTHENTICATION_NONE)
        snprintf(cell.text, sizeof cell.text, "each use%s",
                 description->reauthentication == REAUTHENTICATION_BY_TPM ? "" : "*");
    else if (description->needs_login)
        snprintf(cell.text, sizeof cell.text, "at login");
    return cell;
}

static CK_RV print_entry(struct listing *listing, struct token *token, const struct object *object,
                         int column)
{
    AUTO(description) description = {0};
    TRY(object_describe(token, object, &description));
    const char *born = description.born_in_tpm         ? "in TPM"
                       : description.born_under_escrow ? "escrow"
                                                       : "outside";
    const struct pin_cell pin = pin_cell(&description);
    const struct usage_words usage = usage_words(description.usage);
    const char *const cells[CELLS] = {
        description.type.text,
        description.is_key ? residence_name(description.residence) : "-",
        description.is_key ? born : "-",
        description.is_key ? pin.text : "-",
        description.has_certificate ? "yes" : "-",
        *description.fingerprint.text ? description.fingerprint.text : "-",
        description.is_key ? usage.text : "-",
    };
    print_row(column, SHOWN(object_bytes(object, CKA_LABEL)), cells);
    listing->has_footnote |= description.reauthentication == REAUTHENTICATION_BY_MODULE;
    if (!option(listing->invocation, "uri"))
        return CKR_OK;
    AUTO(bytes) uri = {0};
    TRY(object_uri(token, object, &uri));
    printf("    %.*s\n", (int)uri.size, (const char *)uri.data);
    return CKR_OK;
}

static CK_RV print_token(struct listing *listing, struct token *token,
                         const struct object_list *objects)
{
    static const char *const HEADINGS[CELLS] = {"TYPE", "COMPUTES",    "BORN", "PIN",
                                                "CERT", "FINGERPRINT", "USAGE"};
    const struct token_record *record = token_record(token);
    const struct pin_tries tries = record->authorization.user_tries;
    char state[48] = "";
    if (!token_has_pin(token))
        snprintf(state, sizeof state, ", no PIN");
    else if (strcmp(token_pin_state(token), "set") != 0)
        snprintf(state, sizeof state, ", PIN %s", token_pin_state(token));
    else if (tries.failures > 0 && tries.limit > 0)
        snprintf(state, sizeof state, ", %u of %u PIN tries left", tries.limit - tries.failures,
                 tries.limit);
    print_line("Token '%s' (serial %s%s)", record->label, record->serial, state);
    if (*listing->escrow_key.text)
        print_line("  recoverable with escrow key %s", listing->escrow_key.text);
    if (tpm_is_bound(&record->authorization.binding))
        print_line("  %s", binding_words(&record->authorization.binding).text);

    const int column = label_column(objects);
    if (objects->size > 0)
        print_row(column, "LABEL", HEADINGS);
    else
        print_line("  no keys");
    for (size_t i = 0; i < objects->size; i++)
        TRY(print_entry(listing, token, objects->items[i], column));
    return CKR_OK;
}

static CK_RV note_escrow_key(struct listing *listing, const struct token *token)
{
    const CK_RV rv = escrow_fingerprint(token_record(token), &listing->escrow_key);
    if (rv != CKR_STORE_DAMAGED)
        return rv;
    say("holdfast: token '%s': %s", token_label(token), explain(rv));
    listing->damaged++;
    return CKR_OK;
}

static CK_RV list_tokens(struct listing *listing, const struct tokens *tokens)
{
    const bool json = option(listing->invocation, "json") != NULL;
    for (size_t i = 0; i < tokens->size; i++) {
        AUTO(object_list) objects = {0};
        TRY(objects_to_list(tokens->items[i], &objects, &listing->damaged));
        TRY(note_escrow_key(listing, tokens->items[i]));
        if (i > 0 && !json)
            putchar('\n');
        TRY(json ? write_token(listing, tokens->items[i], &objects)
                 : print_token(listing, tokens->items[i], &objects));
    }
    return CKR_OK;
}

static CK_RV list(const struct invocation *invocation)
{
    AUTO(tokens) tokens = {0};
    TRY(tokens_open(invocation, &tokens));
    struct listing listing = {.invocation = invocation};
    if (option(invocation, "json")) {
        json_begin_object(&listing.json, NULL);
        json_begin_array(&listing.json, "tokens");
        TRY(list_tokens(&listing, &tokens));
        json_end_array(&listing.json);
        json_end_object(&listing.json);
    } else if (tokens.size == 0) {
        say("There are no keys in %s yet. 'holdfast keygen LABEL' makes the first.",
            store_path(invocation->store));
    } else {
        TRY(list_tokens(&listing, &tokens));
    }
    if (listing.has_footnote)
        puts("\n* The module asks each time, but the TPM does not enforce it.");
    if (listing.damaged > 0 || (tokens.damaged > 0 && !option(invocation, "token")))
        return FAIL(CKR_STORE_DAMAGED,
                    "part of the store is damaged, and is not listed; see 'holdfast doctor'");
    return CKR_OK;
}

const struct verb LIST_VERB = {
    .name = "list",
    .summary = "show the tokens and their keys",
    .description =
        "Shows each token and its keys. It needs neither the PIN nor the TPM.\n"
        "COMPUTES is 'tpm' for a key whose value the host cannot get, 'tpm+copy' for an "
        "extractable one, and 'host' for a secret that the TPM unseals for each use. BORN tells "
        "whether the key has ever been outside the TPM; 'escrow' is for one that was made inside, "
        "but that the holder of the escrow key can recover. PIN tells when the key needs it. "
        "FINGERPRINT is the one that ssh-add -l shows. USAGE is what the key may do, which "
        "'holdfast usage' changes.",
    .options = {OPTION("uri", NULL, "show each key's PKCS #11 URI too"), JSON_OPTION,
                OPTION("token", "TOKEN", "show this token alone")},
    .examples = {{"With the URIs that curl, GnuTLS and OpenSSL take", "holdfast list --uri"},
                 {"The labels alone", "holdfast list --json | jq -r '.tokens[].keys[].label'"}},
    .run = list,
};
