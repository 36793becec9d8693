//! The review pages behind a real nginx, set up by `examples/nginx/sign-on.conf`.

use std::process::Command;

use crate::support::{Answer, Daemon, Fault, Origin, World, assert_has, free_port};

#[test]
fn nginx_signs_a_user_in_and_a_browser_cannot_name_itself() {
    let (world, sign_on, port) = (World::local(), Origin::new(), free_port());
    let gate = world.set("admin.user_header", "X-User").set("admin.trusted_proxies", "127.0.0.1").serve();
    let locations = include_str!("../../examples/nginx/sign-on.conf")
        .replace("http://127.0.0.1:8081", gate.admin_url.trim_end_matches('/'))
        .replace("http://127.0.0.1:4180", &sign_on.url);
    let settings = format!(
        "daemon off; master_process off; pid {0}/nginx.pid; error_log {0}/nginx.err; events {{}}
         http {{ access_log off; server {{ listen 127.0.0.1:{port};\n{locations} }} }}",
        world.folder().display()
    );
    let _nginx = Daemon::start(Command::new("nginx").arg("-c").arg(world.write("nginx.conf", settings)), port);
    let page = || Answer::to(gate.client.get(format!("http://127.0.0.1:{port}/pending")).header("x-user", "root"));

    sign_on.fail("auth", Fault::Status(401));
    assert_eq!(page().status, 401);
    sign_on.heal();
    sign_on.put("oauth2/auth", "");
    assert_has(&page().text(), "urn:sealgate:problem:credentials");
    sign_on.label("oauth2/auth", "x-auth-request-user", "dev@example.org");
    assert_has(&page().text(), "Signed in as <bdi>dev@example.org");
    assert_eq!(gate.admin("pending").status, 401);
}
