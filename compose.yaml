# lfcd in place of lancache: "docker compose up -d". docs/lan-party.md has the other steps.
# The variables are those of lancache's .env, which can be copied here as it is.
services:
  lfcache:
    build:
      context: .
      dockerfile: Containerfile
    restart: unless-stopped
    ports:
      - "80:80"
      - "443:443"
    environment:
      LFCD_CACHE_SIZE: ${CACHE_DISK_SIZE:-1000g}
      LFCD_MIN_FREE: ${MIN_FREE_DISK:-auto}
      LFCD_RESOLVER: ${UPSTREAM_DNS:-}
      LFCD_DNS_ADDRESS: ${LANCACHE_IP:-}
      LFCD_CACHE_DOMAINS: /cache-domains
      LFCD_TLS_RELAY: "*:443"
      LFCD_ACCESS_LOG: /data/logs/access.log
      LFCD_LOG_FORMAT: lancache
      TZ: ${TZ:-UTC}
    volumes:
      - ${CACHE_ROOT:-./lancache}:/data
      - ${CACHE_ROOT:-./lancache}/logs:/data/logs
      - ./cache-domains:/cache-domains:ro
    ulimits:
      nofile: 524288
    stop_grace_period: 30s
