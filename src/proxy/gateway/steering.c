#include "proxy/gateway/steering.h"

#include "base/alloc.h"
#include "http/path.h"

bool steering_answer_script(struct exchange *exchange)
{
    const struct request *request = &exchange->request;
    struct slice path = path_of_target(request->url.target);

    if (!(request->is_get || request->is_head) ||
        !(slice_is(path, "/proxy.pac") || slice_is(path, "/wpad.dat")))
        return false;

    struct address here = client_local_address(exchange->client);
    char *script = xasprintf("function FindProxyForURL(url, host) {\n"
                             "    if (url.substring(0, 5) != \"http:\" || isPlainHostName(host))\n"
                             "        return \"DIRECT\";\n"
                             "    return \"PROXY %s; DIRECT\";\n"
                             "}\n",
                             address_format(&here).text);
    exchange_answer(exchange, 200, "application/x-ns-proxy-autoconfig", slice_of(script));
    free(script);
    return true;
}
