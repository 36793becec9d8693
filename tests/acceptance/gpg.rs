//! Keys and signatures made by real GnuPG, and GnuPG reading what the gate serves.

use std::fs;
use std::process::Command;

use crate::support::{Ran, World, assert_has, eventually};

struct Gpg(World);

impl Gpg {
    fn run(&self, arguments: &[&str]) -> Ran {
        let mut command = Command::new("gpg");
        command.current_dir(self.0.folder()).arg("--homedir").arg(self.0.folder());
        Ran::of(command.args(["--batch", "--yes", "--pinentry-mode", "loopback", "--passphrase", ""]).args(arguments))
            .exits(0)
    }

    /// Returns the fingerprint.
    fn generate(&self, algorithm: &str) -> String {
        let status = self.run(&["--status-fd", "1", "--quick-generate-key", algorithm, algorithm, "sign", "never"]).out;
        status.split("KEY_CREATED P ").nth(1).unwrap()[..40].to_owned()
    }

    fn sign(&self, key: &str, options: &[&str], content: &[u8]) -> Vec<u8> {
        self.0.write("file", content);
        self.run(&[&["-u", key, "-o", "signature"], options, &["file"]].concat());
        fs::read(self.0.folder().join("signature")).unwrap()
    }
}

impl Drop for Gpg {
    fn drop(&mut self) {
        let _ = Command::new("gpgconf").arg("--homedir").arg(self.0.folder()).args(["--kill", "all"]).status();
    }
}

/// Text under the name of a jar would be taken for a notice.
fn path(name: &str) -> String {
    crate::support::path(name).replace(".jar", ".txt")
}

#[test]
fn each_algorithm_and_form_of_signature_verifies_and_detects_a_change() {
    const CONTENT: &[u8] = b"<project>\r\n  trailing space \n</project>\n";
    let (world, gpg) = (World::local(), Gpg(World::local()));
    let algorithms = [
        "rsa2048",
        "rsa3072",
        "dsa1024",
        "dsa2048",
        "ed25519",
        "nistp256",
        "nistp384",
        "nistp521",
        "brainpoolP256r1",
        "brainpoolP384r1",
        "brainpoolP512r1",
        "secp256k1",
    ];
    let keys = algorithms.map(|algorithm| gpg.generate(algorithm));
    let with_subkey = gpg.generate("rsa1024");
    gpg.run(&["--quick-add-key", &with_subkey, "ed25519", "sign"]);
    world.write("ring.asc", gpg.run(&["--armor", "--export"]).out);

    let mut cases: Vec<(&str, &[&str])> =
        keys.iter().chain([&with_subkey]).map(|key| (key.as_str(), &["-a", "-b"][..])).collect();
    let forms: [&[&str]; 9] = [
        &["-b"],
        &["-ab", "--textmode"],
        &["-ab", "--digest-algo", "SHA1"],
        &["-ab", "--digest-algo", "RIPEMD160"],
        &["-ab", "--digest-algo", "SHA224"],
        &["-ab", "--digest-algo", "SHA384"],
        &["-a", "--sign"],
        &["--sign", "--compress-algo", "bzip2"],
        &["-ab", "-u", &keys[4]],
    ];
    cases.extend(forms.map(|options| (keys[0].as_str(), options)));
    world.map(&keys.iter().chain([&with_subkey]).map(|key| format!("* = 0x{key}\n")).collect::<String>());
    let gate = world.serve_with(&["--keyring", "ring.asc", "--no-keyservers"]);
    for (index, (key, options)) in cases.into_iter().enumerate() {
        let [good, bad] = ["good", "bad"].map(|name| path(&format!("{name}{index}")));
        let signature = gpg.sign(key, options, CONTENT);
        for (path, content) in [(&good, CONTENT), (&bad, &CONTENT[1..])] {
            world.origin.put(path, content);
            world.origin.put(&format!("{path}.asc"), signature.clone());
        }
        assert_eq!(
            [gate.outcome(&good), gate.outcome(&bad)],
            ["200", "403 bad-signature"],
            "case {index}: {options:?}"
        );

        let reader = Gpg(World::local());
        reader.0.write("KEYS", gate.get(&format!("org/example/good{index}/1.0/pgp/KEYS")).body);
        reader.0.write("file", CONTENT);
        reader.0.write("file.asc", gate.get(&format!("{good}.asc")).body);
        reader.run(&["--import", "KEYS"]);
        // KEYS has only the key that allowed the file, so the case with two signatures needs the rest.
        if options.contains(&"-u") {
            reader.run(&["--import", world.folder().join("ring.asc").to_str().unwrap()]);
        }
        assert_has(&reader.run(&["--verify", "file.asc", "file"]).err, "Good signature");
    }

    let prepared = fs::read_to_string(gpg.0.folder().join(format!("openpgp-revocs.d/{}.rev", keys[0]))).unwrap();
    // GnuPG disarms the revocation that it prepares with a colon, and so must the gate.
    world.write("unused.rev", &prepared);
    world.run(&["keys", "import", "unused.rev"]).exits(2);
    world.write("used.rev", prepared.replace(":-----BEGIN", "-----BEGIN"));
    world.run(&["keys", "import", "used.rev"]).exits(0);
    eventually("the revocation applies", || gate.outcome(&path("good0")) == "403 key-revoked");
    let reader = Gpg(World::local());
    reader.0.write("all.asc", world.run(&["keys", "export", &keys[0]]).exits(0).out);
    reader.run(&["--import", "all.asc"]);
    assert_has(&reader.run(&["--list-keys"]).out, "revoked");
}
