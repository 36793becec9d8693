FROM rust:1-bookworm AS build
WORKDIR /source
COPY Cargo.toml Cargo.lock ./
COPY examples examples
COPY policies policies
COPY src src
# Cargo wants the files of every target that the manifest names.
COPY tests tests
COPY benches benches
RUN cargo build --release --locked && strip target/release/sealgate

FROM debian:bookworm-slim
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /source/target/release/sealgate /usr/local/bin/
RUN install -d -o 10001 -g 10001 /var/lib/sealgate
USER 10001:10001
ENV SEALGATE_LISTEN=0.0.0.0:8080
ENV SEALGATE_DATA_DIR=/var/lib/sealgate
VOLUME /var/lib/sealgate
EXPOSE 8080 8081
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s CMD ["sealgate", "health"]
ENTRYPOINT ["sealgate"]
CMD ["serve"]
