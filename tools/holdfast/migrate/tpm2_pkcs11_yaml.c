#include "migrate/tpm2_pkcs11_yaml.h"

#include <yaml.h>

struct reader {
    yaml_parser_t parser;
};

struct event {
    yaml_event_t yaml;
};

static void reader_clear(struct reader *reader)
{
    yaml_parser_delete(&reader->parser);
}

static void event_clear(struct event *event)
{
    yaml_event_delete(&event->yaml);
}

static CK_RV malformed(const char *problem)
{
    return FAIL(CKR_DATA_INVALID, "its YAML is damaged (%s)", problem);
}

CK_RV tpm2_pkcs11_yaml_number(struct view text, uint64_t *out)
{
    uint64_t number = 0;
    if (text.size == 0)
        return malformed("a number is empty");
    for (size_t i = 0; i < text.size; i++) {
        const unsigned digit = text.data[i] - (unsigned)'0';
        if (digit > 9 || number > (UINT64_MAX - digit) / 10)
            return malformed("a number is not decimal, or is too large");
        number = number * 10 + digit;
    }
    *out = number;
    return CKR_OK;
}

CK_RV tpm2_pkcs11_yaml_flag(struct view text, bool *out)
{
    *out = view_equal(text, view_of_string("true"));
    if (!*out && !view_equal(text, view_of_string("false")))
        return malformed("a flag is neither true nor false");
    return CKR_OK;
}

static CK_RV next(struct reader *reader, struct event *event)
{
    event_clear(event);
    if (yaml_parser_parse(&reader->parser, &event->yaml))
        return CKR_OK;
    if (reader->parser.error == YAML_MEMORY_ERROR)
        return CKR_HOST_MEMORY;
    return malformed(reader->parser.problem ? reader->parser.problem : "it cannot be parsed");
}

static CK_RV expect(struct reader *reader, yaml_event_type_t type)
{
    AUTO(event) event = {0};
    TRY(next(reader, &event));
    return event.yaml.type == type ? CKR_OK : malformed("it is not one map");
}

static CK_RV scalar_text(const struct event *event, struct view *out)
{
    if (event->yaml.type != YAML_SCALAR_EVENT)
        return malformed("it has an alias or a nested value");
    *out = view_of(event->yaml.data.scalar.value, event->yaml.data.scalar.length);
    return CKR_OK;
}

static enum kind scalar_kind(const struct event *event)
{
    const char *tag = (const char *)event->yaml.data.scalar.tag;
    if (tag && strcmp(tag, YAML_BOOL_TAG) == 0)
        return KIND_FLAG;
    return tag && strcmp(tag, YAML_INT_TAG) == 0 ? KIND_NUMBER : KIND_BYTES;
}

static CK_RV read_list(struct reader *reader, struct bytes *out)
{
    AUTO(event) item = {0};
    for (;;) {
        TRY(next(reader, &item));
        if (item.yaml.type == YAML_SEQUENCE_END_EVENT)
            return CKR_OK;
        struct view text;
        uint64_t number;
        TRY(scalar_text(&item, &text));
        TRY(tpm2_pkcs11_yaml_number(text, &number));
        TRY(bytes_append_u64(out, number));
    }
}

static CK_RV visit_entry(struct reader *reader, const struct event *key,
                         tpm2_pkcs11_entry_visitor *visit, void *context)
{
    struct tpm2_pkcs11_entry entry;
    TRY(scalar_text(key, &entry.key));
    AUTO(event) content = {0};
    AUTO(bytes) list = {0};
    TRY(next(reader, &content));
    if (content.yaml.type == YAML_SEQUENCE_START_EVENT) {
        TRY(read_list(reader, &list));
        entry.kind = KIND_MECHANISMS;
        entry.text = VIEW(list);
    } else {
        TRY(scalar_text(&content, &entry.text));
        entry.kind = scalar_kind(&content);
    }
    return visit(&entry, context);
}

CK_RV tpm2_pkcs11_yaml_visit(struct view yaml, tpm2_pkcs11_entry_visitor *visit, void *context)
{
    if (yaml.size == 0)
        return malformed("it is missing");
    AUTO(reader) reader = {0};
    if (!yaml_parser_initialize(&reader.parser))
        return CKR_HOST_MEMORY;
    yaml_parser_set_input_string(&reader.parser, yaml.data, yaml.size);
    TRY(expect(&reader, YAML_STREAM_START_EVENT));
    TRY(expect(&reader, YAML_DOCUMENT_START_EVENT));
    TRY(expect(&reader, YAML_MAPPING_START_EVENT));

    AUTO(event) key = {0};
    for (size_t entries = 0; entries <= MAX_TEMPLATE_LENGTH; entries++) {
        TRY(next(&reader, &key));
        if (key.yaml.type == YAML_MAPPING_END_EVENT)
            return expect(&reader, YAML_DOCUMENT_END_EVENT);
        TRY(visit_entry(&reader, &key, visit, context));
    }
    return malformed("it has too many entries");
}
