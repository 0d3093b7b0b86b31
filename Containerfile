# lfcd as a container. Set its keys as LFCD_ variables, and keep /data; see compose.yaml.
ARG BASE=docker.io/library/debian:12-slim

FROM $BASE AS build
WORKDIR /src/lfcache
COPY debian/control debian/
RUN apt-get update && apt-get build-dep -y --no-install-recommends .
COPY . .
RUN dpkg-buildpackage -b --no-sign

FROM $BASE
COPY --from=build /src/lfcache_*.deb /tmp/
RUN apt-get update && \
    apt-get install -y --no-install-recommends /tmp/lfcache_*.deb ca-certificates && \
    rm -r /tmp/lfcache_*.deb /var/lib/apt/lists/*

# lfcd opens its ports and makes its directory as root, and then becomes this user.
ENV LFCD_USER=lfcache LFCD_CACHE_DIR=/data/lfcache LFCD_LISTEN="*:80 *:3128 *:3142"
VOLUME /data
EXPOSE 80 443 3128 3142
HEALTHCHECK CMD ["lfcctl", "status"]
ENTRYPOINT ["lfcd"]
