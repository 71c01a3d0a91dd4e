#include "serve/known_hosts.h"

#include <ctype.h>
#include <fnmatch.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/ssh_wire.h"
#include "crypto/base64.h"
#include "serve/paths.h"

#define BLANKS " \t\r\n"
#define HASHED "|1|"
#define NAME_LETTERS "abcdefghijklmnopqrstuvwxyz0123456789.-_"

enum {
    MAX_LINE_SIZE = 8192,
    MAX_PORTS = 8, /* to try with each guessed name */
};

/* The lists of names on the lines that vouch for one key. Each list ends with a NUL. */
struct listing {
    struct bytes key; /* in base64; empty to take every line */
    struct bytes authority;
    struct view principals;
    struct bytes names;
    struct bytes authority_names;
    bool is_revoked;
};

static void listing_clear(struct listing *listing)
{
    bytes_clear(&listing->key);
    bytes_clear(&listing->authority);
    bytes_clear(&listing->names);
    bytes_clear(&listing->authority_names);
}

static CK_RV take_line(char *line, struct listing *out)
{
    char *rest = NULL;
    const char *first = strtok_r(line, BLANKS, &rest);
    const char *marker = first && first[0] == '@' ? first : "";
    const char *names = marker[0] ? strtok_r(NULL, BLANKS, &rest) : first;
    const char *type = names ? strtok_r(NULL, BLANKS, &rest) : NULL;
    const char *key = type ? strtok_r(NULL, BLANKS, &rest) : NULL;
    if (!key || names[0] == '#')
        return CKR_OK;
    const bool is_key = view_is(VIEW(out->key), key);
    const bool is_authority = view_is(VIEW(out->authority), key);
    const struct view list = view_of(names, strlen(names) + 1);
    if (strcmp(marker, "@revoked") == 0)
        out->is_revoked |= is_key || is_authority;
    else if (out->key.size == 0 || (!marker[0] && is_key))
        return bytes_append(&out->names, list);
    else if (strcmp(marker, "@cert-authority") == 0 && is_authority)
        return bytes_append(&out->authority_names, list);
    return CKR_OK;
}

static CK_RV take_file(const char *path, struct listing *out)
{
    FILE *file = fopen(path, "re");
    CK_RV rv = CKR_OK;
    for (char line[MAX_LINE_SIZE]; file && rv == CKR_OK && fgets(line, sizeof line, file);)
        rv = take_line(line, out);
    if (file)
        fclose(file);
    return rv;
}

static CK_RV listing_read(const struct key_blob *key, struct listing *out)
{
    if (key)
        TRY(base64_encode(VIEW(key->plain), &out->key));
    if (key && key->is_for_host && key->is_current &&
        key_blob_verify(key->authority, key->certified, key->signature) == CKR_OK) {
        TRY(base64_encode(key->authority, &out->authority));
        out->principals = key->principals;
    }
    char path[PATH_MAX];
    TRY(home_path(".ssh/known_hosts", path));
    TRY(take_file(path, out));
    TRY(take_file("/etc/ssh/ssh_known_hosts", out));
    return out->is_revoked || (key && out->key.size == 0) ? CKR_DATA_INVALID : CKR_OK;
}

/* The form is |1|salt|HMAC, both in base64. */
static bool hash_matches(const char *hashed, const char *name)
{
    const char *salt_text = hashed + strlen(HASHED);
    const char *bar = strchr(salt_text, '|');
    AUTO(bytes) salt = {0};
    AUTO(bytes) expected = {0};
    struct digest digest;
    return bar && base64_decode(view_of(salt_text, (size_t)(bar - salt_text)), &salt) == CKR_OK &&
           base64_decode(view_of_string(bar + 1), &expected) == CKR_OK &&
           hmac_parts(HASH_SHA1, VIEW(salt), PARTS(view_of_string(name)), &digest) == CKR_OK &&
           view_equal(VIEW(digest), VIEW(expected));
}

/* In OpenSSH's patterns only * and ? are special. */
static bool pattern_matches(struct view pattern, const char *name)
{
    char escaped[2 * sizeof(struct host_name) + 1];
    size_t size = 0;
    if (pattern.size >= sizeof(struct host_name))
        return false;
    for (size_t i = 0; i < pattern.size; i++) {
        if (pattern.data[i] == '[' || pattern.data[i] == '\\')
            escaped[size++] = '\\';
        escaped[size++] = (char)pattern.data[i];
    }
    escaped[size] = '\0';
    return fnmatch(escaped, name, FNM_CASEFOLD) == 0;
}

/* Any word would match a wildcard, so a guess must be there in full. */
static bool list_has(const char *list, const char *name, bool is_guess)
{
    if (view_starts_with(view_of_string(list), HASHED))
        return hash_matches(list, name);
    bool found = false;
    while (*list) {
        const struct view pattern = view_of(list, strcspn(list, ","));
        if (list[0] == '!' && pattern_matches(view_after(pattern, 1), name))
            return false;
        found |= is_guess ? view_is(pattern, name) : pattern_matches(pattern, name);
        list += pattern.size + (list[pattern.size] == ',');
    }
    return found;
}

static bool lists_have(const struct bytes *lists, const char *name, bool is_guess)
{
    for (size_t at = 0; at < lists->size; at += strlen((char *)lists->data + at) + 1)
        if (list_has((char *)lists->data + at, name, is_guess))
            return true;
    return false;
}

/* A certificate names its host with no port, and its authority must be trusted for that name. */
static bool is_certified_as(const struct listing *listing, const char *name)
{
    const struct view bare =
        name[0] == '[' ? view_of(name + 1, strcspn(name + 1, "]")) : view_of_string(name);
    struct view principal;
    for (struct view rest = listing->principals; ssh_take_strings(&rest, &principal, 1);)
        if (view_equal(principal, bare))
            return lists_have(&listing->authority_names, name, false);
    return false;
}

bool known_hosts_vouch(const struct key_blob *key, const char *name)
{
    AUTO(listing) listing = {0};
    return listing_read(key, &listing) == CKR_OK &&
           (lists_have(&listing.names, name, false) || is_certified_as(&listing, name));
}

/* Appends what follows the keywords that give a host's real name and port. */
static CK_RV append_configured(struct bytes *hints)
{
    char path[PATH_MAX];
    TRY(home_path(".ssh/config", path));
    FILE *file = fopen(path, "re");
    CK_RV rv = CKR_OK;
    for (char line[MAX_LINE_SIZE]; file && rv == CKR_OK && fgets(line, sizeof line, file);) {
        char *value = NULL;
        const char *keyword = strtok_r(line, BLANKS "=", &value);
        if (keyword && (strcasecmp(keyword, "HostName") == 0 || strcasecmp(keyword, "Port") == 0 ||
                        strcasecmp(keyword, "HostKeyAlias") == 0))
            rv = bytes_append(hints, view_of(value, strlen(value) + 1));
    }
    if (file)
        fclose(file);
    return rv;
}

/* Turns the hints into words that each end with a NUL. */
static CK_RV split_hints(const char *hints, struct bytes *words)
{
    TRY(bytes_set(words, view_of(hints, strlen(hints) + 1)));
    TRY(append_configured(words));
    for (size_t i = 0; i < words->size; i++) {
        const int letter = tolower(words->data[i]);
        words->data[i] = strchr(NAME_LETTERS, letter) ? (uint8_t)letter : 0;
    }
    return CKR_OK;
}

static bool guess(const struct listing *listing, const struct bytes *words, unsigned long port,
                  struct host_name *out)
{
    for (size_t at = 0; at < words->size; at += strlen((char *)words->data + at) + 1) {
        const char *word = (char *)words->data + at;
        if (port == 0)
            snprintf(out->text, sizeof out->text, "%s", word);
        else
            snprintf(out->text, sizeof out->text, "[%.200s]:%lu", word, port);
        if (word[0] &&
            (lists_have(&listing->names, out->text, true) || is_certified_as(listing, out->text)))
            return true;
    }
    return false;
}

static bool guess_with_ports(const struct listing *listing, const struct bytes *words,
                             struct host_name *out)
{
    size_t ports = 0;
    for (size_t at = 0; at < words->size && ports < MAX_PORTS;
         at += strlen((char *)words->data + at) + 1) {
        const char *word = (char *)words->data + at;
        char *end = NULL;
        const unsigned long port = strtoul(word + (strncmp(word, "-p", 2) == 0 ? 2 : 0), &end, 10);
        if (*end || port == 0 || port > UINT16_MAX)
            continue;
        ports++;
        if (guess(listing, words, port, out))
            return true;
    }
    return false;
}

static bool first_written(const struct listing *listing, struct host_name *out)
{
    struct view principal;
    for (struct view rest = listing->principals; ssh_take_strings(&rest, &principal, 1);) {
        snprintf(out->text, sizeof out->text, "%.*s", (int)principal.size, (char *)principal.data);
        if (is_certified_as(listing, out->text))
            return true;
    }
    const struct bytes *lists = &listing->names;
    for (size_t at = 0; at < lists->size; at += strlen((char *)lists->data + at) + 1) {
        const char *list = (char *)lists->data + at;
        snprintf(out->text, sizeof out->text, "%.*s", (int)strcspn(list, ","), list);
        if (!strpbrk(out->text, "|!"))
            return true;
    }
    return false;
}

struct host_name known_hosts_name(const struct key_blob *key, const char *hints)
{
    AUTO(listing) listing = {0};
    AUTO(bytes) words = {0};
    struct host_name name;
    if (listing_read(key, &listing) == CKR_OK &&
        listing.names.size + listing.authority_names.size > 0 &&
        split_hints(hints, &words) == CKR_OK &&
        (guess(&listing, &words, 0, &name) || first_written(&listing, &name) ||
         guess_with_ports(&listing, &words, &name)))
        return name;
    return (struct host_name){""};
}
