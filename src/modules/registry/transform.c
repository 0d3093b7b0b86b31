/* An index's rewriter, as the cache's transform. */
#include <string.h>

#include "base/alloc.h"
#include "modules/registry/pull.h"

struct index_transform {
    struct transform transform;
    const struct transaction *transaction;
    char *name, *root;
    struct url source;
    struct rewrite_plan plan;
    struct rewriter *rewriter; /* NULL until it is needed, which for stored output is never */
};

static struct index_transform *index_of(struct transform *transform)
{
    return container_of(transform, struct index_transform, transform);
}

static int choose_codings(struct rewrite_plan *plan, const struct pull *pull,
                          const struct fields *fields, struct error *err)
{
    const char *coding = fields_get(fields, "Content-Encoding");
    bool is_gzip = coding && !pull->resource.is_zstd && slice_is(slice_of(coding), "gzip");

    if (coding && !is_gzip && !slice_is(slice_of(coding), "identity"))
        return error_set(err, "it has the Content-Encoding \"%.40s\", which was not asked for",
                         coding);
    plan->from = pull->resource.is_zstd ? CODING_ZSTD : is_gzip ? CODING_GZIP : CODING_NONE;
    plan->to = CODING_NONE;
    if (plan->root && (pull->resource.is_zstd || (is_gzip && pull->takes_gzip)))
        plan->to = plan->from;
    return 0;
}

static int begin(struct transform *transform, struct fields *fields, struct error *err)
{
    struct index_transform *index = index_of(transform);
    const struct pull *pull = pull_of(index->transaction);
    const char *type = fields_get(fields, "Content-Type"),
               *source = fields_get(fields, SOURCE_FIELD);
    bool is_json = pull->resource.json_format && type && strcasestr(type, "json");

    rewriter_free(index->rewriter);
    index->rewriter = NULL;
    url_free(&index->source);
    if (url_parse(source ? source : index->transaction->request.url.text, &index->source, err) <
            0 ||
        choose_codings(&index->plan, pull, fields, err) < 0)
        return -1;
    index->plan.format = is_json ? pull->resource.json_format : pull->resource.format;
    if (index->plan.to != CODING_GZIP)
        fields_remove(fields, slice_of("Content-Encoding"));
    if (!index->root) { /* only a listing depends on where the index came from */
        replace_text(&index->name, xasprintf("listing of %s", index->source.text));
        transform->name = index->name;
    }
    return 1;
}

static struct rewriter *rewriter_of(struct transform *transform)
{
    struct index_transform *index = index_of(transform);

    if (!index->rewriter)
        index->rewriter = rewriter_create(&index->plan);
    return index->rewriter;
}

static int step(struct transform *transform, struct slice *input, struct buffer *out,
                struct error *err)
{
    return rewriter_step(rewriter_of(transform), input, out, err);
}

static int finish(struct transform *transform, struct buffer *out, struct error *err)
{
    return rewriter_finish(rewriter_of(transform), out, err);
}

struct transform *index_transform_create(const struct transaction *transaction)
{
    const struct pull *pull = pull_of(transaction);
    const struct resource *resource = &pull->resource;
    bool lists = pull->aspect == ASPECT_LISTING;

    if (!resource->format || pull->aspect == ASPECT_HEAD || (resource->is_only_listed && !lists))
        return NULL;

    struct index_transform *index = xcalloc(1, sizeof *index);
    index->transaction = transaction;
    index->root = lists ? NULL : xasprintf("%s/%s", pull->base, pull->registry->name);
    index->plan = (struct rewrite_plan){
        .path = resource->path,
        .source = &index->source,
        .root = index->root,
        .is_lent = !pull->is_private && registry_has_login(pull->registry),
    };
    index->name = xasprintf("%s%s%s", lists ? "listing" : index->root,
                            pull->takes_gzip && !resource->is_zstd ? " gzip" : "",
                            index->plan.is_lent ? " lent" : "");
    index->transform = (struct transform){index->name, begin, step, finish, .is_internal = lists};
    return &index->transform;
}

void index_transform_free(struct transform *transform)
{
    if (!transform)
        return;

    struct index_transform *index = index_of(transform);
    rewriter_free(index->rewriter);
    url_free(&index->source);
    free(index->name);
    free(index->root);
    free(index);
}
