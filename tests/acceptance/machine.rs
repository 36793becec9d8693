//! What needs a real file system, a terminal or much data.

use std::io::Read;
use std::process::Command;

use sha2::Digest;

use crate::support::{Corpus, Ran, Server, World, assert_has, eventually, jar, path, sha256};

#[test]
fn a_gibibyte_artifact_passes_in_under_100_megabytes() {
    let (world, bytes) = (World::local(), jar(1, 1 << 30));
    let expected = sha256(&bytes);
    world.origin.put(&format!("{}.asc", path("huge")), world.signer.sign(&bytes));
    world.origin.put(&path("huge"), bytes);
    let gate = world.serve();
    let (mut response, mut hasher, mut chunk) =
        (gate.request(&path("huge")).send().unwrap(), sha2::Sha256::new(), vec![0; 1 << 20]);
    while let length @ 1.. = response.read(&mut chunk).unwrap() {
        hasher.update(&chunk[..length]);
    }
    assert_eq!(hex::encode(hasher.finalize()), expected);
    println!("peak memory: {} bytes", gate.memory("VmHWM"));
    assert!(gate.memory("VmHWM") < 100_000_000);
}

/// A small file system, unmounted when it is dropped.
struct Disk(std::path::PathBuf);

impl Drop for Disk {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg("-l").arg(&self.0).status();
    }
}

#[test]
fn a_disk_that_is_really_full_fails_closed_and_recovers() {
    let world = World::local();
    let disk = Disk(world.folder().join("data"));
    std::fs::create_dir(&disk.0).unwrap();
    Ran::of(Command::new("mount").args(["-t", "tmpfs", "-o", "size=4m", "tmpfs"]).arg(&disk.0)).exits(0);
    let (cached, cold, bad) = (world.publish("cached").0, world.publish("cold").0, world.publish_tampered("bad"));
    let gate = world.serve();
    assert_eq!(gate.outcome(&cached), "200");
    assert_has(&gate.get(&world.publish_sized("huge", 8_000_000).0).phrase, "No space left on device");

    std::fs::write(disk.0.join("filler"), vec![0; 4 << 20]).unwrap_err();
    eventually("the trail runs out of room", || gate.outcome(&cached) == "503");
    for answer in [gate.get(&cached), gate.get(&cold), gate.get(&bad), gate.admin("readyz")] {
        assert_eq!(answer.status, 503);
        assert_has(&answer.text(), "disk is full");
    }
    std::fs::remove_file(disk.0.join("filler")).unwrap();
    assert_eq!([&cached, &cold, &bad].map(|path| gate.outcome(path)), ["200", "200", "403 bad-signature"]);
    world.run(&["audit", "verify"]).exits(0);
}

#[test]
fn progress_shows_on_a_terminal_and_not_in_a_pipe() {
    let (world, folder) = (Corpus::world(), Corpus::folder());
    let arguments = ["check", folder.to_str().unwrap(), "--offline"];
    assert!(!world.run(&arguments).exits(1).err.contains("Checking"));
    let line = format!("{} {} > /dev/null", env!("CARGO_BIN_EXE_sealgate"), arguments.join(" "));
    let mut terminal = Command::new("script");
    terminal.current_dir(world.folder()).env("TERM", "xterm").args(["--quiet", "--command", &line, "/dev/null"]);
    assert_has(&Ran::of(&mut terminal).out, "/609");
}

#[test]
fn a_command_that_root_runs_does_the_servers_data_no_harm() {
    use std::os::unix::fs::{PermissionsExt, chown};
    use std::os::unix::process::CommandExt;
    const NOBODY: u32 = 65_534;
    let world = World::local();
    let (cached, bytes) = world.publish("cached");
    let (cold, _) = world.publish("cold");
    chown(world.folder(), Some(NOBODY), Some(NOBODY)).unwrap();
    let serve = || {
        let mut command = Command::new(world.folder().join("sealgate"));
        command.arg("serve").current_dir(world.folder()).env_clear().uid(NOBODY).gid(NOBODY);
        Server::start(command, world.folder())
    };
    Ran::of(Command::new("cp").arg(world.command(&[]).get_program()).arg(world.folder().join("sealgate"))).exits(0);
    let gate = serve();
    assert_eq!(gate.outcome(&cached), "200");
    world.run(&["check", &cached]).exits(0);
    assert_has(&world.run(&["check", &cold]).exits(2).out, "sudo -u '#65534'");
    assert_eq!(gate.outcome(&cold), "200");
    drop(gate);
    assert_has(&world.run(&["serve"]).exits(2).err, "belongs to user 65534");

    chown(world.blob(&bytes), Some(0), Some(0)).unwrap();
    std::fs::set_permissions(world.blob(&bytes), PermissionsExt::from_mode(0o600)).unwrap();
    assert_eq!(serve().get(&cached).body, bytes);
}
