#include "sim/report/markup.h"

#include <stdbool.h>
#include <string.h>

#include "base/utf8.h"

/* Also those that reorder the text after them, which can make "gpj.exe" read as "exe.jpg". */
static bool is_control(uint32_t code)
{
    return (code < ' ' && code != '\n') || (code >= 0x7f && code < 0xa0) ||
           (code >= 0x202a && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
}

void markup_add_text(struct buffer *out, const char *text)
{
    for (size_t left = strlen(text), length; left > 0; text += length, left -= length) {
        unsigned char first = (unsigned char)*text;
        uint32_t code = first;

        length = first < 0x80 ? 1 : utf8_decode((const uint8_t *)text, left, &code);
        if (length == 0 || is_control(code)) {
            buffer_printf(out, "%%%02X", first);
            length = 1;
        } else if (strchr("<>&\"", first)) {
            buffer_add_text(out, first == '<'   ? "&lt;"
                                 : first == '>' ? "&gt;"
                                 : first == '&' ? "&amp;"
                                                : "&quot;");
        } else {
            buffer_add(out, text, length);
        }
    }
}
