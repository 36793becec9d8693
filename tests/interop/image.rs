//! The Dockerfile, built by buildah on stand-ins for its two base images, which `scripts/interop` makes.
//!
//! In the first, `cargo` is the real one, except that `cargo build` checks the manifest and then copies the binary
//! under test. A real build would take twenty minutes.

use std::fs;
use std::process::Command;

use crate::support::{Ran, Server, World, assert_has, variable};

const CARGO: &str = r#"#!/bin/sh
set -e
export RUSTUP_HOME=/rustup CARGO_NET_OFFLINE=true
[ "$1" = build ] || exec /cargo/bin/cargo "$@"
/cargo/bin/cargo metadata --locked --no-deps --format-version 1 >/dev/null
if [ -e src/lib.rs ]; then echo "compiling sealgate"; else echo "compiling the dependencies"; fi
for file in $(grep -rhoE 'include_str!\("(\.\./)+[^"]+' src | sed 's/.*\.\.\///'); do test -e "$file"; done
install -D /binary target/dist/sealgate
"#;

#[test]
fn the_image_builds_keeps_its_dependencies_layer_and_serves() {
    let (world, home) = (World::local(), variable("HOME"));
    let buildah = |arguments: &[&str]| {
        let mut command = Command::new("buildah");
        command.current_dir(world.folder()).env("BUILDAH_ISOLATION", "chroot").env("BUILDAH_FORMAT", "docker");
        command.args(["--storage-driver", "vfs", "--root"]).arg(world.folder().join("images"));
        command.arg("--runroot").arg(world.folder().join("run")).args(arguments);
        command
    };
    let run = |arguments: &[&str]| Ran::of(&mut buildah(arguments)).exits(0).out.trim().to_owned();
    world.write("cargo", CARGO);
    let bases =
        include_str!("../../Dockerfile").lines().filter_map(|line| line.strip_prefix("FROM ")?.split(' ').next());
    for (index, base) in bases.enumerate() {
        let container = run(&["from", "scratch"]);
        run(&["add", &container, &format!("{}/base.tar", variable("TEST_TOOLS")), "/"]);
        if index == 0 {
            run(&["copy", "--chmod", "755", &container, "cargo", "/usr/local/bin/cargo"]);
            run(&["copy", &container, world.command(&[]).get_program().to_str().unwrap(), "/binary"]);
            run(&["config", "--env", "CARGO_HOME=/cargo", "--env", "PATH=/usr/local/bin:/usr/bin:/bin", &container]);
        }
        run(&["commit", "--rm", &container, base]);
    }
    let copy = format!(
        "mkdir source && git -C {} ls-files -z | tar -C {0} -c --null -T - | tar -x -C source",
        env!("CARGO_MANIFEST_DIR")
    );
    Ran::of(Command::new("sh").args(["-c", &copy]).current_dir(world.folder())).exits(0);
    let mounts = [format!("--volume={home}/.cargo:/cargo"), format!("--volume={home}/.rustup:/rustup:ro")];
    let build = || run(&["build", "--layers", "--pull-never", &mounts[0], &mounts[1], "--tag", "sealgate", "source"]);
    assert_has(&build(), "compiling the dependencies");
    let main = world.folder().join("source/src/main.rs");
    fs::write(&main, fs::read_to_string(&main).unwrap() + "// changed\n").unwrap();
    let again = build();
    assert!(again.contains("compiling sealgate") && !again.contains("compiling the dependencies"), "{again}");

    let container = run(&["from", "--pull-never", "sealgate"]);
    assert_eq!(run(&["run", &container, "id", "-u"]), "10001");
    assert_has(&run(&["run", &container, "cat", "/usr/share/doc/sealgate/THIRD-PARTY-LICENSES"]), "sequoia-openpgp");
    let servers = ["--upstream", &world.origin.url, "--keyserver", &world.keyserver.url];
    let ports = ["--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0"];
    let gate = Server::start(
        buildah(&[&["run", &container, "sealgate", "serve"], &servers[..], &ports].concat()),
        world.folder(),
    );
    assert_eq!(
        [world.publish("good").0, world.publish_tampered("bad")].map(|path| gate.outcome(&path)),
        ["200", "403 bad-signature"]
    );
}
