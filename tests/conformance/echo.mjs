// Answers each request with what Node's parser made of it. It prints its port.
import { createServer } from 'node:http';

const server = createServer((request, response) => {
    const pieces = [];
    request.on('data', piece => pieces.push(piece));
    request.on('end', () => response.end(
        `${request.method} ${request.url} ${Buffer.concat(pieces).toString('hex')}`));
});
server.httpAllowHalfOpen = true;
server.listen(0, '127.0.0.1', () => console.log(server.address().port));
