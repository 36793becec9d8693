//! `scripts/package`: the tarball is unpacked, and the `.deb` is installed on this machine and purged again.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::Command;

use crate::support::{Corpus, Maven, Ran, Server, World, assert_has};

const SETTINGS: &str = "/etc/sealgate/sealgate.toml";
const DATA: &str = "/var/lib/sealgate";

fn run(line: &[&str]) -> Ran {
    Ran::of(Command::new(line[0]).args(&line[1..]).current_dir("/")).exits(0)
}

/// The Debian package that has the program which `systemctl reload` runs.
fn package_of_the_reload_command(unit: &str) -> String {
    let command = unit.lines().find_map(|line| line.strip_prefix("ExecReload=")).unwrap();
    let program = command.split(' ').next().unwrap();
    // Some releases list /bin/kill as /usr/bin/kill.
    let found = run(&["dpkg-query", "--search", &format!("*{program}")]).out;
    found.split(':').next().unwrap().to_owned()
}

struct Installed;

impl Drop for Installed {
    fn drop(&mut self) {
        let _ = Command::new("dpkg").args(["--purge", "sealgate"]).output();
        let _ = fs::remove_dir_all(DATA);
    }
}

#[test]
fn the_packages_are_whole_and_a_build_runs_through_the_installed_deb() {
    assert!(
        !Path::new(SETTINGS).exists() && !Path::new(DATA).exists(),
        "this test would remove the installed sealgate"
    );
    let world = Corpus::world();
    let binary = world.command(&[]).get_program().to_str().unwrap().to_owned();
    let built = run(&[concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/package"), &binary]).out;
    let [tarball, deb] = built.lines().collect::<Vec<_>>()[..] else { panic!("{built}") };
    let unpacked = World::local();
    run(&["tar", "-xf", tarball, "--strip-components=1", "-C", unpacked.folder().to_str().unwrap()]);
    let _installed = Installed;
    run(&["dpkg", "--path-include=*", "--install", deb]);
    for prefix in [unpacked.folder(), Path::new("/usr")] {
        let at = |name: &str| prefix.join(name).to_str().unwrap().to_owned();
        assert_has(&run(&[&at("bin/sealgate"), "--version"]).out, env!("CARGO_PKG_VERSION"));
        assert_has(&run(&["man", "-l", &at("share/man/man1/sealgate-config-check.1.gz")]).out, "--keys-map");
        run(&["bash", &at("share/bash-completion/completions/sealgate")]);
        let licences = fs::read_to_string(at("share/doc/sealgate/THIRD-PARTY-LICENSES")).unwrap();
        ["sequoia-openpgp v", "GNU LIBRARY GENERAL PUBLIC LICENSE", "For aws-lc-sys"]
            .iter()
            .for_each(|it| assert_has(&licences, it));
    }
    assert_eq!(fs::metadata(SETTINGS).unwrap().mode() & 0o777, 0o640);
    let unit = "/lib/systemd/system/sealgate.service";
    assert!(!run(&["systemd-analyze", "verify", unit]).err.contains("sealgate.service"));

    // The unit's own command and user, with the packaged settings pointed at this test's servers.
    let own = format!("upstream = '{}'\nkeyserver = '{}'\n", world.origin.url, world.keyserver.url);
    let packaged = fs::read_to_string(SETTINGS).unwrap().replace(":8080", ":0").replace(":8081", ":0");
    let settings = own + &packaged.replace("[policy]", "[policy]\nestablished_after = '0s'\nreference_map = 'none'");
    fs::write(SETTINGS, &settings).unwrap();
    let as_service = ["setpriv", "--reuid=sealgate", "--regid=sealgate", "--clear-groups", "--reset-env"];
    let sealgate =
        |arguments: &[&str]| run(&[&as_service[..], &["/usr/bin/sealgate", "--config", SETTINGS], arguments].concat());
    sealgate(&["config", "check"]);
    let unit = fs::read_to_string(unit).unwrap();
    assert_has(&run(&["dpkg-deb", "--field", deb, "Depends"]).out, &package_of_the_reload_command(&unit));
    let mut command = Command::new(as_service[0]);
    command.args(&as_service[1..]).args(unit.lines().find_map(|it| it.strip_prefix("ExecStart=")).unwrap().split(' '));
    let gate = Server::start(command, world.folder());
    assert_has(&Maven::new(Maven::USUAL, &gate.url).build().exits(0).out, "BUILD SUCCESS");
    assert_has(&sealgate(&["report", "--artifact", "guava"]).out, "allowed");
    let unsigned = world.publish_unsigned("lib");
    assert_eq!(gate.outcome(&unsigned), "403 no-signature");
    sealgate(&["policy", "approve", "--yes"]);
    crate::support::eventually("the approved file passes", || gate.outcome(&unsigned) == "200");
    gate.stop();

    run(&["dpkg", "--install", deb]);
    assert_eq!(fs::read_to_string(SETTINGS).unwrap(), settings, "an upgrade keeps the settings");
    assert_has(&run(&["dpkg", "--purge", "sealgate"]).out, "is kept");
    assert!(!Path::new(SETTINGS).exists() && Path::new(DATA).join("sealgate.db").exists());
}
