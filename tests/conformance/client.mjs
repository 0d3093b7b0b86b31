// node client.mjs SUITE ORIGIN-PORT PROXY-PORT [TEST-ID]: runs the suite through a forward proxy and
// prints each test with its result as JSON. With an id, it shows that test's messages instead.
import http from 'http'
import { createRequire } from 'module'

const [suite, originPort, proxyPort, wanted] = process.argv.slice(2)
const load = path => import(`${suite}/${path}.mjs`)
const fetch = createRequire(`${suite}/`)('node-fetch')
const { runTests, getResults } = await load('client/runner')
const groups = [...(await load('tests/index')).default,
  (await load('tests/surrogate-control')).default]

// The suite expects a gateway; this sends every request to the proxy, in absolute form.
class ProxyAgent extends http.Agent {
  addRequest (request, options) {
    request.path = `http://127.0.0.1:${originPort}${request.path}`
    super.addRequest(request, { ...options, host: '127.0.0.1', port: proxyPort })
  }
}

const agent = new ProxyAgent()
const viaProxy = (url, init) => fetch(url, { ...init, agent, timeout: 20000 })
const tests = groups
  .flatMap(group => group.tests.map(test => ({ ...test, group: group.id, dump: Boolean(wanted) })))
  .filter(test => !wanted || test.id === wanted)

await runTests([{ tests }], viaProxy, false, `http://127.0.0.1:${originPort}`)

const results = getResults()
const report = tests.filter(test => test.id in results).map(test => ({
  id: test.id,
  group: test.group,
  kind: test.kind ?? 'required',
  needs: test.depends_on ?? [],
  failure: results[test.id] === true ? null : results[test.id].join(': ')
}))
process.stdout.write(`${JSON.stringify(report)}\n`, () => process.exit())
