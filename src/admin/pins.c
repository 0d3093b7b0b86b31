/* Answers about pins and their sets. */
#include <string.h>

#include "admin/answers.h"
#include "admin/sets.h"
#include "admin/subject.h"
#include "base/alloc.h"
#include "base/json.h"
#include "store/manage.h"

/* Of a key's latest variant. It is not kept if there is none. */
static struct store_item describe(struct store *store, const char *key)
{
    const struct record *record;
    struct store_item item = {0};

    if (store_find(store, &(struct store_query){.key = key, .may_block = true}, &record) ==
        STORE_FOUND)
        item = record_describe(record);
    record_release(&record);
    return item;
}

static void write_pin(struct inquiry *inquiry, const char *key)
{
    struct store *store = inquiry->server->store;

    json_open(&inquiry->out, NULL, '{');
    json_add_text(&inquiry->out, "key", key);
    json_add_bool(&inquiry->out, "pinned", store_is_pinned(store, key));
    json_add_bool(&inquiry->out, "stored", describe(store, key).is_kept);
    inquiry_end_line(inquiry);
}

static int change_pin(struct inquiry *inquiry, bool is_pinned, struct error *err)
{
    struct subject subject;

    if (subject_of_inquiry(&subject, inquiry, err) < 0)
        return -1;
    for (const char *key = NULL; (key = subject_next_key(&subject, key));)
        pin_by_hand(inquiry->server->store, key, is_pinned);
    write_pin(inquiry, subject.key);
    subject_free(&subject);
    return 0;
}

int answer_pin(struct inquiry *inquiry, struct error *err)
{
    return change_pin(inquiry, true, err);
}

int answer_unpin(struct inquiry *inquiry, struct error *err)
{
    return change_pin(inquiry, false, err);
}

int answer_pins(struct inquiry *inquiry, struct error *err UNUSED)
{
    struct buffer keys = {0};

    store_list_pins(inquiry->server->store, &keys);
    for (size_t at = 0; at < keys.length; at += strlen(keys.data + at) + 1)
        if (!set_is_membership(keys.data + at))
            write_pin(inquiry, keys.data + at);
    buffer_free(&keys);
    return 0;
}

int answer_unpin_set(struct inquiry *inquiry, struct error *err)
{
    const char *set = inquiry_argument(inquiry, "set");
    size_t members = set ? set_remove(inquiry->server->store, set) : 0;

    if (!members)
        return error_mistake(err, "there is no set \"%.80s\"; \"lfcctl pins\" lists what is pinned",
                             set ? set : "");
    json_open(&inquiry->out, NULL, '{');
    json_add_number(&inquiry->out, "files", members);
    inquiry_end_line(inquiry);
    return 0;
}

struct tally {
    struct inquiry *inquiry;
    char *set; /* NULL before the first */
    uint64_t files, missing, bytes;
};

static void write_tally(struct tally *tally)
{
    struct buffer *out = &tally->inquiry->out;

    if (!tally->set)
        return;
    json_open(out, NULL, '{');
    json_add_text(out, "set", tally->set);
    json_add_number(out, "files", tally->files);
    json_add_number(out, "missing", tally->missing);
    json_add_number(out, "bytes", tally->bytes);
    inquiry_end_line(tally->inquiry);
    free(tally->set);
}

static void count_member(const char *set, const char *key, void *context)
{
    struct tally *tally = context;
    struct store_item item = describe(tally->inquiry->server->store, key);

    if (!tally->set || strcmp(set, tally->set) != 0) {
        write_tally(tally);
        *tally = (struct tally){tally->inquiry, .set = xstrdup(set)};
    }
    tally->files++;
    tally->missing += !item.is_kept || item.bytes_present != item.length;
    tally->bytes += item.is_kept ? item.bytes_present : 0;
}

int answer_sets(struct inquiry *inquiry, struct error *err UNUSED)
{
    struct tally tally = {.inquiry = inquiry};

    sets_visit(inquiry->server->store, count_member, &tally);
    write_tally(&tally);
    return 0;
}
