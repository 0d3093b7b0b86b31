/* The protocols, in the order in which they are asked about a flow. */
PROTOCOL(http)
PROTOCOL(tls)
PROTOCOL(ftp)
PROTOCOL(bittorrent)
PROTOCOL(quic)
