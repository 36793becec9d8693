//! nginx as a cache that checks nothing.

use std::process::Command;

use crate::support::{Daemon, World, free_port};
use crate::wrk::on_core;

pub struct Nginx {
    pub url: String,
    pub daemon: Daemon,
}

impl Nginx {
    /// With TLS it has the certificate of the world's gate.
    pub fn start(world: &World, core: Option<usize>, has_tls: bool) -> Self {
        let (port, upstream, folder) = (free_port(), &world.origin.url, world.folder().display());
        let user = if rustix::process::geteuid().is_root() { "user root;" } else { "" };
        let (scheme, tls) = match has_tls {
            true => (
                "https",
                format!(
                    " ssl; ssl_protocols TLSv1.3;
                     ssl_certificate {folder}/tls.crt; ssl_certificate_key {folder}/tls.key"
                ),
            ),
            false => ("http", String::new()),
        };
        let settings = format!(
            "{user} daemon off; worker_processes 1; pid {folder}/nginx.pid; error_log {folder}/nginx.err;
             events {{ worker_connections 4096; }}
             http {{
                 sendfile on; tcp_nopush on; keepalive_requests 100000000;
                 open_file_cache max=10000 inactive=1h;
                 access_log {folder}/access.log combined buffer=256k;
                 proxy_cache_path {folder}/nginx levels=1:2 keys_zone=files:10m inactive=1d use_temp_path=off;
                 server {{
                     listen 127.0.0.1:{port}{tls};
                     location /maven2/ {{ proxy_pass {upstream}/; proxy_cache files; proxy_cache_valid 200 404 1d; }}
                 }}
             }}"
        );
        let mut command = Command::new("nginx");
        command.arg("-c").arg(world.write("nginx.conf", settings));
        let mut command = if let Some(core) = core { on_core(core, &command) } else { command };
        Self { url: format!("{scheme}://127.0.0.1:{port}/maven2/"), daemon: Daemon::start(&mut command, port) }
    }
}
