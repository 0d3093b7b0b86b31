#include "peer/node/transfer.h"

#include <string.h>

#include "store/blob.h"
#include "store/checksum.h"

uint64_t peer_edition(const struct record *record)
{
    return record->version ? checksum_block(record->version, strlen(record->version))
                           : checksum_block(record->meta, record->meta_bytes);
}

static void wire_string(struct wire *wire, struct buffer *text)
{
    wire_buffer(wire, text, PEER_MAX_MESSAGE_BYTES);
    wire->failed |= strlen(buffer_text(text)) != text->length;
}

void wire_file_query(struct wire *wire, struct file_query *query)
{
    wire_string(wire, &query->key);
    wire_string(wire, &query->variant);
    query->takes_any_variant = wire_small(wire, query->takes_any_variant, 1);
    query->may_wait = wire_small(wire, query->may_wait, 1);
    wire_number(wire, &query->edition);
    wire_number(wire, &query->length);
    wire_number(wire, &query->start);
    wire_number(wire, &query->end);
    wire_number(wire, &query->pulse_ms);
}

void wire_description(struct wire *wire, struct description *description)
{
    wire_string(wire, &description->key);
    wire_string(wire, &description->variant);
    wire_string(wire, &description->version);
    wire_buffer(wire, &description->meta, PEER_MAX_MESSAGE_BYTES);
    wire_number(wire, &description->length);
    description->is_public = wire_small(wire, description->is_public, 1);
}

static void wire_status(struct wire *wire, struct placement_status *status)
{
    wire_number(wire, &status->epoch);
    wire_number(wire, &status->weakest);
}

void wire_proposal(struct wire *wire, struct proposal *proposal)
{
    struct placement_offer *offer = &proposal->offer;

    wire_address(wire, &proposal->sender);
    wire_number(wire, &proposal->generation);
    wire_status(wire, &proposal->status);
    wire_number(wire, &offer->key);
    wire_number(wire, &offer->size);
    wire_number(wire, &offer->epoch);
    offer->chances = wire_small(wire, offer->chances, UINT8_MAX);
    offer->replaces = wire_small(wire, offer->replaces, 1);
    wire_number(wire, &offer->replaced_key);
    wire_description(wire, &proposal->file);
}

void wire_proposal_reply(struct wire *wire, struct proposal_reply *reply)
{
    wire_status(wire, &reply->status);
    reply->is_taken = wire_small(wire, reply->is_taken, 1);
    reply->collects = wire_small(wire, reply->collects, 1);
    reply->has_ceded = wire_small(wire, reply->has_ceded, 1);
}

void file_query_free(struct file_query *query)
{
    buffer_free(&query->key);
    buffer_free(&query->variant);
}

void description_free(struct description *description)
{
    buffer_free(&description->key);
    buffer_free(&description->variant);
    buffer_free(&description->version);
    buffer_free(&description->meta);
}

struct description description_of(const struct record *record)
{
    struct description description = {.length = blob_length(record->blob),
                                      .is_public = blob_is_public(record->blob)};

    buffer_add_text(&description.key, record->key);
    buffer_add_text(&description.variant, record->variant);
    buffer_add_text(&description.version, record->version ? record->version : "");
    buffer_add(&description.meta, record->meta, record->meta_bytes);
    return description;
}

struct store_offer description_offer(const struct description *description)
{
    return (struct store_offer){
        .key = buffer_text(&description->key),
        .variant = buffer_text(&description->variant),
        .version = description->version.length ? description->version.data : NULL,
        .meta = buffer_text(&description->meta),
        .meta_bytes = description->meta.length,
        .length = description->length,
        .end = description->length,
        .is_public = description->is_public,
    };
}

uint64_t description_edition(const struct description *description)
{
    struct store_offer offer = description_offer(description);

    return peer_edition(&(struct record){
        .version = offer.version, .meta = offer.meta, .meta_bytes = offer.meta_bytes});
}
