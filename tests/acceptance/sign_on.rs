//! The review pages behind a real nginx, set up by `examples/nginx/sign-on.conf`.
//!
//! A mock stands in for oauth2-proxy. `tests/interop/oauth2_proxy.rs` has the real one.

use std::process::Command;

use crate::support::{Answer, Daemon, Fault, Origin, Server, World, assert_has, free_port};

/// Starts nginx in front of the review pages, which it serves under `prefix`.
pub fn nginx(world: &World, gate: &Server, sign_on: &Origin, port: u16, prefix: &str) -> Daemon {
    let locations = include_str!("../../examples/nginx/sign-on.conf")
        .replace("location / {", &format!("location {prefix}/ {{"))
        .replace("http://127.0.0.1:8081", gate.admin_url.trim_end_matches('/'))
        .replace("http://127.0.0.1:4180", &sign_on.url);
    let settings = format!(
        "daemon off; master_process off; pid {0}/nginx.pid; error_log {0}/nginx.err; events {{}}
         http {{ access_log off; server {{ listen 127.0.0.1:{port};\n{locations} }} }}",
        world.folder().display()
    );
    Daemon::start(Command::new("nginx").arg("-c").arg(world.write("nginx.conf", settings)), port)
}

#[test]
fn nginx_signs_a_user_in_and_a_browser_cannot_name_itself() {
    let world = World::local();
    let sign_on = Origin::new();
    let gate = world.set("admin.user_header", "X-User").set("admin.trusted_proxies", "127.0.0.1").serve();
    let port = free_port();
    let _nginx = nginx(&world, &gate, &sign_on, port, "");
    let page = || {
        let request = gate.client.get(format!("http://127.0.0.1:{port}/pending"));
        Answer::to(request.header("x-user", "root").header("x-auth-request-email", "root@example.org"))
    };

    sign_on.put("oauth2/start", "Please sign in");
    sign_on.fail("auth", Fault::Status(401));
    assert_eq!(page().text(), "Please sign in");
    assert_eq!(sign_on.seen().last().unwrap().headers["x-auth-request-redirect"], "/pending");

    // A sign-on service that admits the browser and names nobody must not leave the browser's own header in place.
    sign_on.heal();
    sign_on.put("oauth2/auth", "");
    assert_has(&page().text(), "urn:sealgate:problem:credentials");

    sign_on.label("oauth2/auth", "x-auth-request-email", "dev@example.org");
    assert_has(&page().text(), "Signed in as <bdi>dev@example.org");
    assert_eq!(gate.admin("pending").status, 401);
}
