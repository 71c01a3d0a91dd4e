#include "cli/json.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/text.h"
#include "cli/output.h"

static void begin_item(struct json *json, const char *name)
{
    if (json->depth > 0)
        printf("%s\n%*s", json->after_item ? "," : "", 2 * json->depth, "");
    else
        progress_end();
    if (name)
        printf("\"%s\": ", name);
    json->after_item = true;
}

static void begin(struct json *json, const char *name, char bracket)
{
    begin_item(json, name);
    putchar(bracket);
    json->depth++;
    json->after_item = false;
}

static void end(struct json *json, char bracket)
{
    json->depth--;
    if (json->after_item)
        printf("\n%*s", 2 * json->depth, "");
    printf("%c%s", bracket, json->depth == 0 ? "\n" : "");
    json->after_item = true;
}

void json_begin_object(struct json *json, const char *name)
{
    begin(json, name, '{');
}

void json_end_object(struct json *json)
{
    end(json, '}');
}

void json_begin_array(struct json *json, const char *name)
{
    begin(json, name, '[');
}

void json_end_array(struct json *json)
{
    end(json, ']');
}

void json_text(struct json *json, const char *name, struct view text)
{
    begin_item(json, name);
    putchar('"');
    while (text.size > 0) {
        uint32_t point = 0xfffd;
        const size_t size = text_decode(text, &point);
        if (point == '"' || point == '\\')
            printf("\\%c", (char)point);
        else if (size > 0 && text_is_printable(point))
            fwrite(text.data, 1, size, stdout);
        else
            printf("\\u%04" PRIx32, point);
        text = view_after(text, size > 0 ? size : 1);
    }
    putchar('"');
}

void json_string(struct json *json, const char *name, const char *text)
{
    if (text) {
        json_text(json, name, view_of_string(text));
    } else {
        begin_item(json, name);
        fputs("null", stdout);
    }
}

void json_hex(struct json *json, const char *name, struct view data)
{
    begin_item(json, name);
    putchar('"');
    for (size_t i = 0; i < data.size; i++)
        printf("%02x", data.data[i]);
    putchar('"');
}

void json_flag(struct json *json, const char *name, bool flag)
{
    begin_item(json, name);
    fputs(flag ? "true" : "false", stdout);
}

void json_number(struct json *json, const char *name, uint64_t number)
{
    begin_item(json, name);
    printf("%" PRIu64, number);
}
