/* FTP's control connection (RFC 959, 2428 and 3659): which file each data connection carries. The
 * arguments of USER, PASS and ACCT are never kept. */
#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "base/size.h"
#include "sniffer/protocols/ftp_data.h"

enum { LONGEST_LINE = 4096, CODE_BYTES = 3 };

/* In place of a directory or a restart offset whose command was not captured. */
#define UNKNOWN_DIRECTORY "?"
#define UNKNOWN_OFFSET UINT64_MAX

/* Paths are absolute and percent-encoded. The root is "", and NULL stands for it too. */
struct ftp {
    struct scrap *lines[2]; /* unfinished, by sender */
    char *host, *directory;
    char *next_directory;     /* unless the server refuses */
    char *subject, *modified; /* the path that SIZE or MDTM last asked about, and its date */
    uint64_t size;            /* of the subject, or 0 */
    uint64_t restart;
    uint64_t unanswered; /* commands */
    uint64_t open_code;  /* of a reply of several lines */
    bool asked_size, asked_directory, has_replied, is_text;
    bool is_over; /* what follows is not plain FTP */
    struct ftp_data *data;
};

/* The greeting could as well be a mail server's, so wait for something that only FTP says. */
static enum verdict recognize(const struct sample *sample)
{
    static const char *const commands[] = {"USER ",  "HOST ", "CWD ",   "TYPE I\r", "PASV\r",
                                           "EPSV\r", "PORT ", "EPRT |", "PWD\r"};
    static const char *const replies[] = {"227 Entering", "229 Entering"};
    enum verdict verdict = NOT_MINE;

    if (sample->position > 4 * LONGEST_LINE)
        return NOT_MINE;
    for (size_t i = 0; i < ARRAY_LENGTH(commands) && verdict == NOT_MINE; i++) {
        size_t length = strlen(commands[i]);

        if (strncasecmp((const char *)sample->data, commands[i], MIN(length, sample->length)) == 0)
            verdict = sample->length < length ? TOO_SHORT : MINE_FROM_CLIENT;
    }
    for (size_t i = 0; i < ARRAY_LENGTH(replies) && verdict == NOT_MINE; i++)
        verdict = sample_starts(sample, replies[i], MINE_FROM_SERVER);
    return verdict;
}

static void set_text(struct flow *flow, char **member, const char *text)
{
    budget_free(flow_budget(flow), *member);
    *member = budget_strndup(flow_budget(flow), text, LONGEST_URL);
}

static void add_segment(struct buffer *path, const char *name, size_t length)
{
    if (length == 2 && memcmp(name, "..", 2) == 0) {
        const char *slash = strrchr(buffer_text(path), '/');

        if (slash)
            buffer_truncate(path, (size_t)(slash - path->data));
    } else if (length > 1 || (length == 1 && *name != '.')) {
        buffer_add_char(path, '/');
        for (const unsigned char *c = (const unsigned char *)name; length--; c++)
            buffer_printf(path, isgraph(*c) && !strchr("\"#%<>?\\^`{|}", *c) ? "%c" : "%%%02X", *c);
    }
}

/* Sets `member` to the path of a name that was given in the current directory. */
static void resolve(struct flow *flow, char **member, const char *name)
{
    const struct ftp *ftp = flow->state;
    const char *directory = ftp->next_directory ? ftp->next_directory : ftp->directory;
    struct buffer path = {0};

    if (*name != '/' && directory)
        buffer_add_text(&path, directory);
    while (*(name += strspn(name, "/"))) {
        size_t length = strcspn(name, "/");

        add_segment(&path, name, length);
        name += length;
    }
    set_text(flow, member, buffer_text(&path));
    buffer_free(&path);
}

/* Makes this file the subject, and forgets what was known about any other. */
static void turn_to(struct flow *flow, const char *name)
{
    struct ftp *ftp = flow->state;
    char *former = ftp->subject;

    ftp->subject = NULL;
    resolve(flow, &ftp->subject, name);
    if (!former || strcmp(former, ftp->subject) != 0) {
        set_text(flow, &ftp->modified, NULL);
        ftp->size = 0;
    }
    budget_free(flow_budget(flow), former);
}

static void announce(struct flow *flow, enum side listener, const struct address *host,
                     uint64_t port)
{
    struct ftp *ftp = flow->state;

    ftp_data_release(flow, &ftp->data);
    ftp->data = ftp_data_announce(flow, listener, host, (uint16_t)port);
}

/* "h1,h2,h3,h4,p1,p2", anywhere in the text. */
static void take_host_and_port(struct flow *flow, enum side listener, const char *text)
{
    uint8_t bytes[6];

    for (size_t i = 0; i < sizeof bytes; i++) {
        uint64_t number;

        text += i ? strspn(text, ", ") : strcspn(text, "0123456789");
        if (!number_scan(&text, &number) || number > UINT8_MAX)
            return;
        bytes[i] = (uint8_t)number;
    }

    struct address host = address_from_bytes(AF_INET, bytes, 0);
    announce(flow, listener, &host, bytes[4] * 256U + bytes[5]);
}

/* "|family|host|port|", with any delimiter. A server leaves out the first two. */
static void take_extended_port(struct flow *flow, enum side listener, char *text)
{
    const char delimiter[] = {*text, '\0'};
    const char *parts[4];
    struct address host;
    uint64_t port;

    for (size_t i = 0; i < ARRAY_LENGTH(parts); i++)
        parts[i] = strsep(&text, delimiter);
    if (parts[3] && number_parse(parts[3], &port) && port <= UINT16_MAX)
        announce(flow, listener, address_parse_host(parts[2], &host) ? &host : NULL, port);
}

static void set_url(const struct flow *flow, struct transfer *transfer, const char *path)
{
    const struct ftp *ftp = flow->state;
    struct address server = endpoint_address(flow_endpoint(flow, SERVER));
    struct address_text address = address_format(&server);
    struct buffer url = {0};

    *strrchr(address.text, ':') = '\0';
    buffer_printf(&url, "ftp://%s", ftp->host ? ftp->host : address.text);
    if (address_port(&server) != 21)
        buffer_printf(&url, ":%u", address_port(&server));
    buffer_add_text(&url, *path ? path : "/");
    transfer_set_text(transfer, &transfer->record.url,
                      *path == *UNKNOWN_DIRECTORY ? NULL : url.data);
    buffer_free(&url);
}

static void begin_transfer(struct flow *flow, const char *verb, const char *name, bool is_upload)
{
    struct ftp *ftp = flow->state;
    uint64_t offset = ftp->restart;

    ftp->restart = 0;
    if (ftp->data && ftp->data->transfer->record.method && ftp->data->transfer->record.bytes)
        ftp_data_release(flow, &ftp->data); /* it carried another file, so replies were missed */
    if (!ftp->data)
        return;

    struct transfer *transfer = ftp->data->transfer;
    struct transfer_record *record = &transfer->record;
    bool is_retrieval = strcmp(verb, "RETR") == 0;

    turn_to(flow, *name == '-' && !is_retrieval && !is_upload ? "" : name); /* as in LIST -l */
    set_url(flow, transfer, ftp->subject);
    transfer_set_text(transfer, &record->method, verb);
    transfer_set_text(transfer, &record->validator, is_retrieval ? ftp->modified : NULL);
    transfer->start_us = flow->last_us;
    record->upload = is_upload;
    record->has_offset = offset != UNKNOWN_OFFSET && (is_retrieval || strcmp(verb, "STOR") == 0);
    record->offset = record->has_offset ? offset : 0;
    record->has_size = false;
    if (is_retrieval && ftp->size)
        transfer_set_size(transfer, ftp->size);
    ftp->data->is_text = ftp->is_text;
    ftp->data->has_failed = false;
}

/* `verbs` is a list with spaces around each. */
static bool is_among(const char *verb, const char *verbs)
{
    char word[sizeof " VERB "];

    return snprintf(word, sizeof word, " %s ", verb) < (int)sizeof word && strstr(verbs, word);
}

static void take_command(struct flow *flow, char *verb)
{
    struct ftp *ftp = flow->state;
    char *argument = verb;

    for (; *argument && *argument != ' '; argument++)
        *argument = (char)toupper((unsigned char)*argument);
    if (*argument)
        *argument++ = '\0';
    ftp->unanswered++;
    ftp->asked_directory = is_among(verb, " PWD XPWD ");
    if (is_among(verb, " RETR LIST NLST MLSD STOR STOU APPE ")) {
        begin_transfer(flow, verb, argument, is_among(verb, " STOR STOU APPE "));
    } else if (is_among(verb, " SIZE MDTM ")) {
        turn_to(flow, argument);
        ftp->asked_size = *verb == 'S';
    } else if (is_among(verb, " CWD XCWD CDUP XCUP ")) {
        resolve(flow, &ftp->next_directory, strstr(verb, "UP") ? ".." : argument);
    } else if (strcmp(verb, "REST") == 0) {
        if (!number_parse(argument, &ftp->restart) || ftp->restart > LARGEST_FILE_BYTES)
            ftp->restart = 0;
    } else if (strcmp(verb, "TYPE") == 0) {
        ftp->is_text = toupper((unsigned char)*argument) == 'A';
    } else if (strcmp(verb, "PORT") == 0) {
        take_host_and_port(flow, CLIENT, argument);
    } else if (strcmp(verb, "EPRT") == 0) {
        take_extended_port(flow, CLIENT, argument);
    } else if (strcmp(verb, "HOST") == 0 && *argument && !strpbrk(argument, "/?#@ ")) {
        set_text(flow, &ftp->host, argument);
    } else if (strcmp(verb, "ABOR") == 0 && ftp->data && !ftp->data->has_succeeded) {
        ftp->data->has_failed = true;
    }
}

/* A quoted path, in which a quote is doubled. */
static void take_directory(struct flow *flow, char *text)
{
    struct ftp *ftp = flow->state;
    char *path = strchr(text, '"'), *out = path;

    if (!path || path[1] != '/')
        return;
    for (const char *in = path + 1; *in && (*in != '"' || *++in == '"');)
        *out++ = *in++;
    *out = '\0';
    resolve(flow, &ftp->directory, path);
}

/* "(N bytes)". After a restart, servers differ on whether N is all of the file or the rest. */
static void take_opening(struct transfer *transfer, const char *text)
{
    const struct transfer_record *record = &transfer->record;
    const char *number = strrchr(text, '(');
    uint64_t size;

    if (!number)
        return;
    number++;
    if (number_scan(&number, &size) && strncmp(number, " bytes)", 7) == 0 && size &&
        record->has_offset && !record->offset && !record->upload)
        transfer_set_size(transfer, size);
}

static void take_outcome(struct flow *flow, uint64_t code, const char *text)
{
    struct ftp *ftp = flow->state;
    struct ftp_data *data = ftp->data;

    if (!data || !data->transfer->record.method || data->has_succeeded)
        return;
    if (code == 125 || code == 150)
        take_opening(data->transfer, text);
    else if (code == 226 || code == 250)
        data->has_succeeded = !data->has_failed;
    else if (code == 425 || code == 426 || code / 10 == 45 || code / 10 == 55)
        data->has_failed = true;
    if (data->has_succeeded && data->was_connected)
        ftp_data_release(flow, &ftp->data);
}

static void end_change_of_directory(struct flow *flow, bool is_agreed)
{
    struct ftp *ftp = flow->state;

    if (ftp->next_directory && is_agreed)
        set_text(flow, &ftp->directory, ftp->next_directory);
    set_text(flow, &ftp->next_directory, NULL);
}

static void take_reply(struct flow *flow, uint64_t code, char *text)
{
    struct ftp *ftp = flow->state;
    char *parenthesis = strchr(text, '(');
    bool was_asked = ftp->unanswered > 0;

    ftp->unanswered -= was_asked && code >= 200;
    if (code == 250 && !was_asked) {
        set_text(flow, &ftp->directory, UNKNOWN_DIRECTORY);
    } else if (code == 350 && !was_asked) {
        ftp->restart = UNKNOWN_OFFSET;
    } else if (code == 227) {
        take_host_and_port(flow, SERVER, parenthesis ? parenthesis : text);
    } else if (code == 229 && parenthesis) {
        take_extended_port(flow, SERVER, parenthesis + 1);
    } else if (code == 257 && ftp->asked_directory) {
        take_directory(flow, text);
    } else if (code == 213 && ftp->asked_size) {
        if (!number_parse(text, &ftp->size))
            ftp->size = 0;
    } else if (code == 213) {
        set_text(flow, &ftp->modified, text);
    } else if (code == 234) {
        ftp->is_over = true;
    } else if (ftp->next_directory && (code == 200 || code == 250 || code >= 400)) {
        end_change_of_directory(flow, code < 400);
    } else {
        if (code >= 500)
            ftp->restart = 0;
        take_outcome(flow, code, text);
    }
}

static void take_server_line(struct flow *flow, char *line)
{
    struct ftp *ftp = flow->state;
    const char *after = line;
    uint64_t code;

    if (!number_scan(&after, &code) || after != line + CODE_BYTES) {
        ftp->is_over = !ftp->has_replied && (*line == '+' || *line == ':'); /* POP3, IRC */
        return;
    }
    ftp->has_replied = true;
    if (ftp->open_code && code != ftp->open_code)
        return;
    ftp->open_code = *after == '-' ? code : 0;
    if (!ftp->open_code)
        take_reply(flow, code, line + CODE_BYTES + (*after != '\0'));
    else if (code == 150)
        take_outcome(flow, code, after);
}

static void read_line(struct flow *flow, enum side sender, struct chunk *chunk)
{
    struct ftp *ftp = flow->state;
    struct scrap **line = &ftp->lines[sender];
    const uint8_t *newline = memchr(chunk->data, '\n', chunk->length);
    struct chunk part = chunk_take(chunk, newline ? (size_t)(newline - chunk->data) + 1 : SIZE_MAX);

    if (scrap_length(*line) + part.length <= LONGEST_LINE)
        scrap_add(flow_budget(flow), line, part.data, part.length);
    else /* FTP has no such lines */
        ftp->is_over = true;
    if (!newline || ftp->is_over)
        return;
    (*line)->text[strcspn((*line)->text, "\r\n")] = '\0';
    (sender == CLIENT ? take_command : take_server_line)(flow, (*line)->text);
    scrap_clear(flow_budget(flow), line);
}

static bool receive(struct flow *flow, enum side sender, struct chunk *chunk)
{
    struct ftp *ftp = flow->state;

    if (!chunk->data) {
        scrap_clear(flow_budget(flow), &ftp->lines[sender]);
        ftp->open_code = 0;
        if (sender == SERVER) {
            end_change_of_directory(flow, true);
            ftp->unanswered = 0;
        }
        return true;
    }
    while (chunk->length && !ftp->is_over)
        read_line(flow, sender, chunk);
    return !ftp->is_over;
}

static void close_ftp(struct flow *flow)
{
    struct ftp *ftp = flow->state;
    char **texts[] = {&ftp->host, &ftp->directory, &ftp->next_directory, &ftp->subject,
                      &ftp->modified};

    ftp_data_release(flow, &ftp->data);
    scrap_clear(flow_budget(flow), &ftp->lines[CLIENT]);
    scrap_clear(flow_budget(flow), &ftp->lines[SERVER]);
    for (size_t i = 0; i < ARRAY_LENGTH(texts); i++)
        set_text(flow, texts[i], NULL);
}

const struct protocol ftp_protocol = {
    .name = "ftp",
    .transport = IPPROTO_TCP,
    .state_bytes = sizeof(struct ftp),
    .is_dialogue = true,
    .recognize = recognize,
    .receive = receive,
    .close = close_ftp,
};
