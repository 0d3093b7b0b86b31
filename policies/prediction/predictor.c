#include "policies/prediction/predictor.h"

#include <string.h>

/* `popular` keeps its window in `files`, the latest first. The others keep these two. */
enum { GUESS, LATEST, GUESSER_FILES };

const char *const predictor_names[PREDICTOR_KINDS] = {"first", "last", "noah", "popular"};

int predictor_check(const struct predictor *predictor, struct error *err)
{
    if (predictor->stability < 1)
        return error_set(err, "the stability must be at least 1");
    if (predictor->window < 1 || predictor->window > PREDICTOR_MAX_WINDOW)
        return error_set(err, "the window must be from 1 to %d", PREDICTOR_MAX_WINDOW);
    if (predictor->quorum < 1 || predictor->quorum > predictor->window)
        return error_set(err, "the quorum must be from 1 to the window, which is %d",
                         (int)predictor->window);
    return 0;
}

size_t predictor_history_bytes(const struct predictor *predictor)
{
    size_t files = predictor->kind == PREDICTOR_POPULAR ? predictor->window : GUESSER_FILES;

    return sizeof(struct successor_history) + files * sizeof(uint64_t);
}

static void slide_window(struct successor_history *history, uint64_t window, uint64_t successor)
{
    if (history->count < window)
        history->count++;
    memmove(history->files + 1, history->files, (history->count - 1) * sizeof(uint64_t));
    history->files[0] = successor;
}

void predictor_observe(const struct predictor *predictor, struct successor_history *history,
                       uint64_t successor)
{
    if (predictor->kind == PREDICTOR_POPULAR) {
        slide_window(history, predictor->window, successor);
        return;
    }
    history->run = history->files[LATEST] == successor ? history->run + 1 : 1;
    history->files[LATEST] = successor;
    if (history->count == 0 || predictor->kind == PREDICTOR_LAST ||
        (predictor->kind == PREDICTOR_NOAH && history->run >= predictor->stability))
        history->files[GUESS] = successor;
    history->count = GUESSER_FILES;
}

/* How often the most frequent file of the window occurs. The most recent wins a tie. */
static uint32_t most_frequent(const struct successor_history *history, uint64_t *file)
{
    uint32_t best = 0;

    for (uint32_t i = 0; i + best < history->count; i++) {
        uint32_t times = 0;

        for (uint32_t j = i; j < history->count; j++)
            times += history->files[j] == history->files[i];
        if (times > best) {
            best = times;
            *file = history->files[i];
        }
    }
    return best;
}

bool predictor_guess(const struct predictor *predictor, const struct successor_history *history,
                     uint64_t *successor)
{
    if (predictor->kind == PREDICTOR_POPULAR)
        return most_frequent(history, successor) >= predictor->quorum;
    *successor = history->files[GUESS];
    return history->count > 0;
}
