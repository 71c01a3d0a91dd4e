/* `agent rule`: showing and changing one key's lines in the file of rules. */
#include "serve/rule.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

#include "cli/output.h"
#include "cli/program.h"
#include "cli/text_file.h"
#include "keys/keys.h"
#include "object/key.h"
#include "serve/control.h"
#include "serve/known_hosts.h"
#include "serve/rules.h"

CK_RV fingerprint_of_operand(const struct invocation *invocation, struct fingerprint *out)
{
    const char *operand = invocation->operands[0];
    if (is_fingerprint(operand)) {
        memcpy(out->text, operand, sizeof out->text);
        return CKR_OK;
    }
    AUTO(found) found = {0};
    struct public_key key;
    TRY(private_key_find(invocation, operand, &found));
    TRY(key_public(found.object, &key));
    return ssh_fingerprint(&key, out);
}

/* The name under which ssh records the host that its configuration makes of `alias`. */
static CK_RV resolve_alias(const char *alias, struct host_name *out)
{
    const char *const words[] = {"sh", "-c",
                                 "ssh -G -- \"$0\" 2>&1 | grep -E '^(hostname|port|hostkeyalias) '",
                                 alias, NULL};
    struct outcome outcome = {0};
    TRY(program_run(&(struct program){words, "openssh-client", .variable = "PATH"}, &outcome));
    char host[200] = "";
    char port[8] = "22";
    char *lines = outcome.messages;
    for (const char *line; (line = line_next(&lines));) {
        if (sscanf(line, "hostkeyalias %255s", out->text) == 1)
            return CKR_OK;
        if (sscanf(line, "hostname %199s", host) != 1)
            (void)!sscanf(line, "port %7s", port);
    }
    if (strcmp(port, "22") == 0)
        snprintf(out->text, sizeof out->text, "%s", host);
    else
        snprintf(out->text, sizeof out->text, "[%s]:%s", host, port);
    return CKR_OK;
}

/* A destination that known_hosts lacks could never match, so it is most likely a slip. */
static CK_RV spell_destination(const char *given, char out[PATH_MAX])
{
    const char *at = strrchr(given, '@');
    const char *host = at ? at + 1 : given;
    if (is_fingerprint(host))
        return path_format(out, "%s", given);
    struct host_name name;
    snprintf(name.text, sizeof name.text, "%s", host);
    for (char *letter = name.text; *letter; letter++)
        *letter = (char)tolower((unsigned char)*letter);
    if (!known_hosts_vouch(NULL, name.text))
        TRY(resolve_alias(host, &name));
    if (!name.text[0] || !known_hosts_vouch(NULL, name.text))
        return FAIL(CKR_NOT_FOUND,
                    "~/.ssh/known_hosts has no key for '%s'; log in there once, or give the host "
                    "key's fingerprint. For another port, write [HOST]:PORT",
                    host);
    return path_format(out, "%.*s%s", (int)(host - given), given, name.text);
}

static CK_RV spell_certificate(const char *given, const struct fingerprint *key, char out[PATH_MAX])
{
    AUTO(bytes) blob = {0};
    bool is_current = false;
    TRY(certificate_read(given, key, &is_current, &blob));
    if (!is_current)
        say("%s is not valid now, and is listed only when it is.", given);
    return path_make_absolute(given, out);
}

/* What follows the fingerprint on a line of this key's, less any comment. Otherwise empty. */
static struct view rule_on(const char *line, const struct fingerprint *key)
{
    line += strspn(line, " \t");
    if (!view_starts_with(view_of_string(line), key->text))
        return NO_BYTES;
    line += strlen(key->text);
    line += strspn(line, " \t");
    size_t size = strcspn(line, "#");
    while (size > 0 && isspace((unsigned char)line[size - 1]))
        size--;
    return view_of(line, size);
}

/* Removes the key's lines whose rule is `rule`, or only starts with it. `text` has no NUL. */
static CK_RV remove_lines(struct bytes *text, const struct fingerprint *key, const char *rule,
                          bool starts)
{
    AUTO(bytes) old = {0};
    bytes_move(&old, text);
    TRY(bytes_resize(&old, old.size + 1));
    for (char *rest = (char *)old.data; rest && *rest;) {
        const char *line = strsep(&rest, "\n");
        const struct view found = rule_on(line, key);
        if (!found.data || !(starts ? view_starts_with(found, rule) : view_is(found, rule)))
            TRY(line_append(text, "%s", line));
    }
    return CKR_OK;
}

static CK_RV add_line(const struct invocation *invocation, size_t index,
                      const struct fingerprint *key, struct bytes *text)
{
    const char *word = invocation->given[index].name;
    const char *given = invocation->given[index].argument;
    char value[PATH_MAX] = "";
    char rule[PATH_MAX];
    if (strcmp(word, "destination") == 0) {
        TRY(spell_destination(given, value));
    } else if (strcmp(word, "certificate") == 0) {
        TRY(spell_certificate(given, key, value));
    } else if (strcmp(word, "forwarded") == 0) {
        TRY(path_format(value, "%s", given));
        TRY(remove_lines(text, key, word, true));
    } else if (strcmp(word, "confirm") != 0 && strcmp(word, "hide") != 0) {
        return CKR_OK;
    }
    if (strpbrk(value, value[0] == '/' ? "#\r\n" : "#\r\n \t"))
        return FAIL(CKR_USAGE, "a rule cannot hold '%s'", value);
    TRY(path_format(rule, "%s%s%s", word, value[0] ? " " : "", value));
    TRY(remove_lines(text, key, rule, false));
    return line_append(text, "%s %s  # %s", key->text, rule,
                       SHOWN(view_of_string(invocation->operands[0])));
}

static CK_RV change(const struct invocation *invocation, const char *path,
                    const struct fingerprint *key, struct bytes *text)
{
    AUTO(bytes) changed = {0};
    TRY(bytes_set(&changed, view_of(text->data, text->size - 1)));
    if (option(invocation, "clear"))
        TRY(remove_lines(&changed, key, "", true));
    for (size_t i = 0; i < invocation->given_size; i++)
        TRY(add_line(invocation, i, key, &changed));
    if (view_equal(VIEW(changed), view_of(text->data, text->size - 1)))
        return CKR_OK;
    /* The file may be a link into someone's collection of settings. */
    char real[PATH_MAX];
    TRY(file_replace(realpath(path, real) ? real : path, VIEW(changed)));
    return rules_read(path, text);
}

static CK_RV run(const struct invocation *invocation)
{
    struct fingerprint key;
    AUTO(store_lock) lock = {0};
    AUTO(bytes) text = {0};
    AUTO(rule) rule = {0};
    struct agent_description agent;
    TRY(fingerprint_of_operand(invocation, &key));
    TRY(control_find_files(&agent));
    /* It keeps two of these commands from losing a rule. A read-only store has no lock to give. */
    if (invocation->given_size > 0 && store_lock_take(invocation->store, &lock) != CKR_OK)
        failure_forget();
    TRY(rules_read(agent.rules, &text));
    TRY(change(invocation, agent.rules, &key, &text));
    TRY(rules_find(VIEW(text), &key, &rule));
    size_t shown = 0;
    char *rest = (char *)text.data;
    for (const char *line; (line = line_next(&rest));)
        if (rule_on(line, &key).size > 0 && ++shown)
            print_line("%s", SHOWN(rule_on(line, &key)));
    if (rule.fault[0])
        return FAIL(CKR_BAD_INPUT, "%s, so the agent refuses this key; edit %s", rule.fault,
                    agent.rules);
    if (shown == 0)
        say("'%s' has no rules.", invocation->operands[0]);
    else if (!agent.store[0])
        say("Only 'holdfast agent serve' keeps rules, and it is not running.");
    return CKR_OK;
}

const struct verb AGENT_RULE_VERB = {
    .name = "agent rule",
    .operands = {"LABEL"},
    .summary = "limit how Holdfast's agent uses a key",
    .description = "Adds to the key's rules, and prints them all. 'holdfast agent serve' follows "
                   "them at once, and lists a key only to connections that may use it.",
    .options =
        {
            {"destination", "[USER@]HOST", "allow only logins there", .repeats = true},
            OPTION("confirm", NULL, "ask for a yes at each use"),
            OPTION("forwarded", "ask|allow|never", "what to do with a forwarded request"),
            {"certificate", "FILE", "also list this OpenSSH certificate", .repeats = true},
            OPTION("hide", NULL, "do not serve the key at all"),
            OPTION("clear", NULL, "first remove the key's rules"),
            TOKEN_OPTION,
            ID_OPTION,
        },
    .examples = {{"Keep a key for one host",
                  "holdfast agent rule work --destination git@github.com"}},
    .run = run,
};
