FROM rust:1.95.0-bookworm AS build
WORKDIR /source

# The dependencies get a layer of their own, built against empty stand-ins for the targets that the manifest names.
COPY Cargo.toml Cargo.lock ./
COPY scripts/licences scripts/
RUN mkdir -p src tests/acceptance tests/interop benches/compare \
    && for main in src tests/acceptance tests/interop benches/compare; do echo 'fn main() {}' > $main/main.rs; done \
    && cargo build --locked --profile dist \
    && scripts/licences > THIRD-PARTY-LICENSES

COPY examples/gradle examples/gradle
COPY policies/signed-only.list policies/maven-plugins.list policies/
COPY src src
# COPY keeps a file's time, which may be before that of its stand-in.
RUN touch src/main.rs && cargo build --locked --profile dist

FROM debian:12.11-slim
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /source/target/dist/sealgate /usr/local/bin/
COPY --from=build /source/THIRD-PARTY-LICENSES /usr/share/doc/sealgate/
COPY LICENSE /usr/share/doc/sealgate/
RUN install -d -o 10001 -g 10001 /var/lib/sealgate
USER 10001:10001
ENV SEALGATE_LISTEN=0.0.0.0:8080
ENV SEALGATE_DATA_DIR=/var/lib/sealgate
VOLUME /var/lib/sealgate
EXPOSE 8080 8081
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s CMD ["sealgate", "health"]
ENTRYPOINT ["sealgate"]
CMD ["serve"]
