#include "sim/report/confidence.h"

#include <math.h>
#include <stdio.h>

#include "base/clock.h"

/* Downloads of large files, and days. */
enum { LEAST_DOWNLOADS = 100, WANTED_DOWNLOADS = 1000, WANTED_DAYS = 7 };

/* The saving has settled if the last two quarters' shares of their bytes are this close. */
#define SETTLED 0.05

static double days_of(const struct study *study)
{
    const struct trace *trace = study->replay.workload.trace;

    return (double)(trace->last_us - trace->first_us) / MICROSECONDS / SECONDS_PER_DAY;
}

static double saved_share(const struct tally *tally)
{
    return share_of(tally_saved_bytes(tally), tally->bytes);
}

enum confidence confidence_of(const struct study *study)
{
    const struct tally *last = &study->detail.quarters[DETAIL_QUARTERS - 1];

    if (study->choice.requests < LEAST_DOWNLOADS)
        return CONFIDENCE_NONE;
    if (study->choice.requests < WANTED_DOWNLOADS || days_of(study) < 1)
        return CONFIDENCE_LOW;
    /* A week's logs begin and end with some idle minutes. */
    if (round(days_of(study)) < WANTED_DAYS ||
        fabs(saved_share(last) - saved_share(last - 1)) > SETTLED)
        return CONFIDENCE_MEDIUM;
    return CONFIDENCE_HIGH;
}

struct headline confidence_headline(enum confidence confidence)
{
    static const struct headline headlines[] = {
        [CONFIDENCE_NONE] = {"Too short", "a log to rely on"},
        [CONFIDENCE_LOW] = {"Low", "confidence: the logs are short"},
        [CONFIDENCE_MEDIUM] = {"Medium", "confidence"},
        [CONFIDENCE_HIGH] = {"High", "confidence"},
    };

    return headlines[confidence];
}

static struct quantity_text span_format(double days)
{
    static const struct {
        double per_day;
        const char *name;
    } units[] = {{1, "days"}, {24, "hours"}, {24 * 60, "minutes"}, {SECONDS_PER_DAY, "seconds"}};
    struct quantity_text result;
    size_t i = 0;

    while (i + 1 < ARRAY_LENGTH(units) && days * units[i].per_day < 2)
        i++;
    snprintf(result.text, sizeof result.text, "%.*f %s", i == 0, days * units[i].per_day,
             units[i].name);
    return result;
}

static void explain_length(struct page *page, const struct study *study)
{
    enum confidence confidence = confidence_of(study);
    uint64_t downloads = study->choice.requests;
    double days = days_of(study);

    if (confidence <= CONFIDENCE_LOW)
        page_paragraph(page,
                       "These logs are too short to %s: they hold %s download%s of large files in "
                       "%s. A sound figure needs at least %d days and %s such downloads.",
                       confidence == CONFIDENCE_NONE ? "recommend a cache" : "buy a disk on",
                       COUNT_TEXT(downloads), downloads == 1 ? "" : "s", span_format(days).text,
                       WANTED_DAYS, COUNT_TEXT(WANTED_DOWNLOADS));
    else
        page_paragraph(
            page,
            "The logs cover %s and %s downloads of large files, so the saving is %s a day. %s",
            span_format(days).text, COUNT_TEXT(downloads),
            BYTES_TEXT(run_saved_bytes(&study->choice) / days),
            confidence == CONFIDENCE_HIGH ? "The saving had settled by their end."
            : round(days) < WANTED_DAYS
                ? "A whole week would be surer, and may call for more disk."
                : "The saving was still changing at their end, so longer logs would be "
                  "surer.");
}

static void explain_warming(struct page *page, const struct study *study)
{
    const struct run *choice = &study->choice, *unlimited = &study->unlimited;
    const struct tally *last = &study->detail.quarters[DETAIL_QUARTERS - 1];
    double points_per_byte = 100 / (double)choice->workload.trace->traffic_bytes;
    double gap = saved_share(last) * (double)choice->bytes -
                 ((double)choice->bytes - (double)choice->origin_bytes);
    uint64_t first_bytes = unlimited->bytes - unlimited->hit_bytes - unlimited->uncacheable_bytes;
    double measured = gap * points_per_byte, most = (double)first_bytes * points_per_byte;
    bool is_short = confidence_of(study) <= CONFIDENCE_LOW;
    bool has_risen = last->downloads >= LEAST_DOWNLOADS / DETAIL_QUARTERS && measured >= 0.05;

    if (has_risen)
        page_paragraph(page,
                       "The simulated cache starts empty. Going by the last quarter of the logs, "
                       "this understates a warm cache by about %.1f points%s.",
                       measured, is_short ? ", and longer logs may show more" : "");
    else if (is_short)
        page_paragraph(page,
                       "The simulated cache starts empty, so this understates a warm cache: by at "
                       "most %.1f points, which is the share of the files downloaded for the first "
                       "time.",
                       most);
    else
        page_paragraph(page, "The simulated cache starts empty, but it saved no more in the last "
                             "quarter of the logs, so do not count on more from a warm cache.");
}

void confidence_explain(struct page *page, const struct study *study)
{
    explain_length(page, study);
    explain_warming(page, study);
}
