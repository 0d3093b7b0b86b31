/* The pcapng reader. The input follows a section's header. */
#include "sniffer/pcapng.h"
#include "sniffer_kit.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char section[] = "\n\r\r\n\0\0\0\x14\x1a\x2b\x3c\x4d\0\1\0\0\0\0\0\x14";
    struct buffer file = {0};
    struct frame frame;
    struct error err;

    buffer_add(&file, section, sizeof section - 1);
    buffer_add(&file, data, size);

    FILE *stream = fmemopen(file.data, file.length, "r");
    struct pcapng *reader = pcapng_open(stream, &err);
    struct tracker *tracker = kit_begin();
    while (pcapng_next(reader, &frame, &err) > 0)
        kit_add_frame(tracker, frame);
    kit_end(tracker);
    pcapng_close(reader);
    fclose(stream);
    buffer_free(&file);
    return 0;
}
