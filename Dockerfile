# The Debian release decides the version of pg_dump and pg_restore, which should be the server's:
# trixie has 17, and bookworm has 15.
ARG DEBIAN=trixie

FROM rust:1.95-slim-${DEBIAN} AS build
ARG DEBIAN
# Debian drops a package's old versions, so pinning them would break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends \
        cmake g++ libcurl4-openssl-dev libssl-dev make pkg-config zlib1g-dev
WORKDIR /source
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,id=panjika-${DEBIAN},target=/source/target \
    cargo build --release --locked --bin panjika \
    && install --strip target/release/panjika /usr/local/bin/panjika

FROM debian:${DEBIAN}-slim
# curl serves the health check and the surge schedule, and brings OpenSSL and zlib with it.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates curl postgresql-client \
    && rm -rf /var/lib/apt/lists/* \
    && groupadd --gid 10001 panjika \
    && useradd --uid 10001 --gid panjika --home-dir /var/lib/panjika --shell /usr/sbin/nologin panjika \
    && install --directory --owner panjika --group panjika --mode 0700 /var/lib/panjika \
    && mkdir /etc/panjika \
    && printf 'listen = "0.0.0.0:8080"\nkey_file = "/var/lib/panjika/keys.json"\n' >/etc/panjika/panjika.toml
COPY --from=build /usr/local/bin/panjika /usr/local/bin/panjika
USER 10001:10001
# Fails the build if a shared library is missing.
RUN ["panjika", "--version"]
WORKDIR /var/lib/panjika
ENV PANJIKA_CONFIG=/etc/panjika/panjika.toml
EXPOSE 8080
HEALTHCHECK --start-period=1m CMD ["curl", "--fail", "--silent", "http://127.0.0.1:8080/health"]
ENTRYPOINT ["panjika"]
CMD ["serve"]
