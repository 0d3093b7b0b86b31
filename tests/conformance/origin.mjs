// node origin.mjs SUITE PORT: the suite's own server, kept to loopback.
import net from 'net'

const [suite, port] = process.argv.slice(2)
const listen = net.Server.prototype.listen

net.Server.prototype.listen = function () {
  return listen.call(this, Number(port), '127.0.0.1')
}
Object.assign(process.env, {
  npm_config_protocol: 'http',
  npm_config_port: port,
  npm_config_pidfile: 'origin.pid'
})
await import(`${suite}/server/server.mjs`)
