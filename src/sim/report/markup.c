#include "sim/report/markup.h"

#include <string.h>

#include "base/utf8.h"

void markup_add_text(struct buffer *out, const char *text)
{
    for (size_t left = strlen(text), length; left > 0; text += length, left -= length) {
        unsigned char first = (unsigned char)*text;
        uint32_t code;

        length = first < 0x80 ? 1 : utf8_decode((const uint8_t *)text, left, &code);
        if (length == 0 || (first < ' ' && first != '\n') || first == 0x7f) {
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
