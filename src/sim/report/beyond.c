/* Traffic that the prediction leaves out, and that a change of set-up could bring within reach. */
#include <fnmatch.h>
#include <string.h>

#include "sim/report/ranking.h"
#include "sim/report/sections.h"

/* Where the public registries keep their indexes and their files. "*.domain" includes the domain.
 */
static const struct {
    const char *kind;
    const char *hosts[16];
} registries[] = {
    {"oci",
     {"*.docker.io", "production.*.docker.com", "docker-images-prod.*", "*.ghcr.io",
      "pkg-containers.githubusercontent.com", "*.quay.io", "*.gcr.io", "*-docker.pkg.dev",
      "registry.k8s.io", "*.mcr.microsoft.com", "*.nvcr.io", "*.azurecr.io", "*.ecr.aws",
      "registry.gitlab.com", "*.ollama.ai"}},
    {"pypi", {"pypi.*", "*.pythonhosted.org", "download.pytorch.org"}},
    {"npm", {"*.npmjs.org", "*.yarnpkg.com"}},
    {"conda", {"*.anaconda.org", "*.anaconda.com", "*.prefix.dev"}},
    {"huggingface", {"*.huggingface.co", "*.hf.co"}},
    {"go", {"*.golang.org", "goproxy.*"}},
    {"cargo", {"*.crates.io"}},
    {"maven", {"*.maven.org", "*.maven.apache.org", "plugins*.gradle.org"}},
    {"cran", {"*.r-project.org", "cran.*"}},
    {"nix", {"cache.nixos.org", "*.cachix.org"}},
};

static const char *registry_kind_of(const char *host)
{
    for (size_t i = 0; i < ARRAY_LENGTH(registries); i++)
        for (const char *const *pattern = registries[i].hosts; *pattern; pattern++)
            if (fnmatch(*pattern, host, 0) == 0 ||
                (strncmp(*pattern, "*.", 2) == 0 && strcmp(*pattern + 2, host) == 0))
                return registries[i].kind;
    return NULL;
}

static void list_hosts(struct page *page, const struct study *study, const struct ranking *ranking,
                       bool with_kinds)
{
    page_table(page,
               with_kinds ? "Host|Bytes|Share of all|Registry kind" : "Host|Bytes|Share of all");
    for (size_t i = 0; i < ranking->count; i++) {
        const char *host = profile_source_name(study->profile, ranking->places[i].subject);
        const char *kind = registry_kind_of(host);

        page_cell_name(page, host);
        page_cell_quantity(page, (double)ranking->places[i].bytes, CHART_BYTES);
        page_cell_share(page, (double)ranking->places[i].bytes,
                        study->replay.workload.trace->traffic_bytes);
        if (with_kinds)
            page_cell(page, kind ? kind : "none");
    }
    page_table_end(page);
}

void encrypted_section(struct page *page, const struct study *study)
{
    const struct profile *profile = study->profile;
    struct ranking largest = {0}, others = {0};
    uint64_t registry_bytes = 0;

    for (uint32_t i = 0; i < profile->source_count; i++)
        ranking_offer(&largest, i, profile->sources[i].encrypted_bytes);
    if (largest.count == 0)
        return;
    for (uint32_t i = 0; i < profile->source_count; i++) {
        uint64_t bytes = profile->sources[i].encrypted_bytes;

        if (bytes == 0 || !registry_kind_of(profile_source_name(profile, i)))
            continue;
        registry_bytes += bytes;
        if (bytes < largest.places[largest.count - 1].bytes)
            ranking_offer(&others, i, bytes);
    }
    page_paragraph(page,
                   "None of this is in the saving above. These TLS destinations sent the most:");
    list_hosts(page, study, &largest, true);
    if (others.count > 0) {
        page_paragraph(page, "These smaller ones are registries too:");
        list_hosts(page, study, &others, true);
    }
    if (registry_bytes == 0) {
        page_paragraph(page, "None of the destinations is a well-known registry. Where you control "
                             "the clients, a mirror line in lfcd.conf lets lfcd cache any host.");
        return;
    }
    page_paragraph(page,
                   "Registries sent %s, or %s of all the traffic. That is an upper bound on what "
                   "mirroring them could save, and not a prediction: the logs cannot show how much "
                   "of it is repeated, and only clients that you point at lfcd will use it. Each "
                   "registry takes one line in lfcd.conf, with the URL that its clients use today:",
                   BYTES_TEXT(registry_bytes),
                   SHARE_TEXT(registry_bytes, study->replay.workload.trace->traffic_bytes));
    page_code(page, "registry = NAME=KIND:URL\n");
}

void small_transfers_section(struct page *page, const struct study *study)
{
    const struct profile *profile = study->profile;
    struct ranking largest = {0};

    for (uint32_t i = 0; i < profile->source_count; i++)
        if (strcmp(profile_source_name(profile, i), "*") != 0) /* the hosts not listed */
            ranking_offer(&largest, i, profile->sources[i].small_bytes);
    if (largest.count == 0)
        return;
    page_paragraph(
        page, "These hosts sent the most in transfers too small for the capture to log. If one "
              "delivers large files in chunks, a rule with \"min-size = 0\" caches them; "
              "capture with a lower --min-size to see what that would save.");
    list_hosts(page, study, &largest, false);
}
