//! One test's surroundings: a repository, a key server, a known signer, and a folder with settings that point at them.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use parking_lot::Mutex;
use serde_json::Value;
use tempfile::TempDir;

use super::{Authority, Origin, Ran, Server, Signer, Storage, jar, path};

thread_local! {
    /// `TEST_BINARY` names an installed binary.
    static BINARY: RefCell<Option<String>> = RefCell::new(std::env::var("TEST_BINARY").ok());
}

pub struct World {
    pub origin: Origin,
    pub keyserver: Origin,
    /// On the key server, and allowed for `org.example` until the map is replaced.
    pub signer: Signer,
    pub storage: Option<Storage>,
    folder: TempDir,
    settings: Mutex<BTreeMap<String, String>>,
}

impl World {
    /// A world on the storage back end that the environment asks for.
    pub fn new() -> Self {
        let mut world = Self::local();
        Storage::from_environment().into_iter().for_each(|storage| world.share(storage));
        world
    }

    /// A world on SQLite and files, whatever the environment asks for.
    pub fn local() -> Self {
        let (origin, keyserver, signer) =
            (Origin::new(), Origin::new(), Signer::new("Example Releases <release@example.org>"));
        keyserver.put_key(&signer, signer.public());
        let world = Self {
            origin,
            keyserver,
            signer,
            storage: None,
            folder: TempDir::with_prefix("world").unwrap(),
            settings: Mutex::default(),
        };
        world
            .set("listen", "127.0.0.1:0")
            .set("admin_listen", "127.0.0.1:0")
            .set("data_dir", "data")
            .set("keys_map", "keys.list");
        world.set("upstream", &world.origin.url).set("keyserver", &world.keyserver.url);
        world.set("policy.reference_map", "none");
        world.map(&format!("org.example = {}", world.signer.fingerprint()));
        world
    }

    pub fn use_binary_on_this_thread(binary: &str) {
        BINARY.set(Some(binary.into()));
    }

    pub fn share(&mut self, storage: Storage) {
        for (name, value) in storage.settings() {
            self.set(name, value);
        }
        self.storage = Some(storage);
    }

    /// Sets a setting, by its dotted name, to a string.
    pub fn set(&self, name: &str, text: &str) -> &Self {
        self.set_toml(name, &toml::Value::from(text).to_string())
    }

    /// An empty value removes the setting.
    pub fn set_toml(&self, name: &str, value: &str) -> &Self {
        let mut settings = self.settings.lock();
        settings.insert(name.into(), value.into());
        settings.retain(|_, value| !value.is_empty());
        self.write(
            "sealgate.toml",
            settings.iter().map(|(name, value)| format!("{name} = {value}\n")).collect::<String>(),
        );
        self
    }

    pub fn map(&self, text: &str) -> &Self {
        self.write("keys.list", text);
        self
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let file = self.folder().join(name);
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        fs::write(&file, content).unwrap();
        file
    }

    /// Publishes a small signed jar as `org.example:NAME:1.0`, and returns its path and bytes.
    pub fn publish(&self, name: &str) -> (String, Vec<u8>) {
        self.publish_by(name, &self.signer)
    }

    pub fn publish_by(&self, name: &str, signer: &Signer) -> (String, Vec<u8>) {
        let bytes = [jar(0, 2000), name.into()].concat();
        self.origin.publish(&path(name), &bytes, signer);
        (path(name), bytes)
    }

    pub fn publish_sized(&self, name: &str, size: usize) -> (String, Vec<u8>) {
        let bytes = [jar(size as u64, size - name.len()), name.into()].concat();
        self.origin.publish(&path(name), &bytes, &self.signer);
        (path(name), bytes)
    }

    pub fn publish_unsigned(&self, name: &str) -> String {
        let (path, _) = self.publish(name);
        self.origin.remove(&format!("{path}.asc"));
        path
    }

    /// Publishes a jar that was altered after it was signed.
    pub fn publish_tampered(&self, name: &str) -> String {
        let (path, bytes) = self.publish(name);
        self.origin.put(&path, [&bytes[..], b"backdoor"].concat());
        path
    }

    /// A new signer that the key server knows and the map does not.
    pub fn stranger(&self, user_id: &str) -> Signer {
        self.introduce(Signer::new(user_id))
    }

    pub fn introduce(&self, signer: Signer) -> Signer {
        self.keyserver.put_key(&signer, signer.public());
        signer
    }

    /// Gives both listeners a TLS certificate from this authority.
    pub fn use_tls(&self, authority: &Authority) -> &Self {
        let (certificate, key) = authority.issue();
        self.write("tls.crt", certificate);
        self.write("tls.key", key);
        for listener in ["clients", "admin"] {
            self.set(&format!("{listener}.tls_certificate"), "tls.crt").set(&format!("{listener}.tls_key"), "tls.key");
        }
        self
    }

    pub fn add_user(&self, listener: &str, name: &str, password: &str) {
        self.add_credentials(listener, ["password", "users"], &[name], password);
    }

    pub fn add_token(&self, listener: &str, name: &str) -> String {
        self.add_token_with(listener, &[name])
    }

    /// `arguments` are the name and any flags.
    pub fn add_token_with(&self, listener: &str, arguments: &[&str]) -> String {
        let said = self.add_credentials(listener, ["token", "tokens"], arguments, "").err;
        said.split_whitespace().find(|word| word.starts_with("sealgate_")).unwrap().to_owned()
    }

    /// Takes the entry that `sealgate credentials` prints into the settings.
    fn add_credentials(&self, listener: &str, [kind, list]: [&str; 2], arguments: &[&str], input: &str) -> Ran {
        let mut command = self.command(&[&["credentials", kind], arguments].concat());
        command
            .args((listener == "admin").then_some("--admin"))
            .stdin(fs::File::open(self.write("input", format!("{input}\n"))).unwrap());
        let ran = Ran::of(&mut command).exits(0);
        let (name, table) = (format!("{listener}.{list}"), toml::from_str::<toml::Table>(&ran.out).unwrap());
        let earlier = self.settings.lock().get(&name).map(|text| text.parse::<toml::Value>().unwrap());
        let entries = earlier.iter().chain([&table[listener][list]]).flat_map(|it| it.as_array().unwrap().clone());
        self.set_toml(&name, &toml::Value::Array(entries.collect()).to_string());
        ran
    }

    /// The binary, in this world's folder and with none of the machine's variables.
    pub fn command(&self, arguments: &[&str]) -> Command {
        // Cargo builds no binary for an example, which then runs itself as the gate.
        let binary = BINARY.with_borrow(Option::clone).or(option_env!("CARGO_BIN_EXE_sealgate").map(String::from));
        let mut command = Command::new(binary.map_or_else(|| std::env::current_exe().unwrap(), PathBuf::from));
        command.args(arguments).current_dir(self.folder()).env_clear().env("HOME", self.folder());
        // No test trusts the system's roots, which are slow to read.
        command.env("SSL_CERT_FILE", "/dev/null");
        command
    }

    /// A line as a user would paste it into a shell that has `sealgate` on its path.
    pub fn typed(&self, line: &str) -> Command {
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", &line.trim().replacen("sealgate", "exec \"$0\"", 1)]).arg(self.command(&[]).get_program());
        shell.current_dir(self.folder()).env_clear().env("HOME", self.folder());
        shell
    }

    pub fn serve(&self) -> Server {
        self.serve_with(&[])
    }

    pub fn serve_with(&self, flags: &[&str]) -> Server {
        Server::start(self.command(&[&["serve"], flags].concat()), self.folder())
    }

    pub fn run(&self, arguments: &[&str]) -> Ran {
        Ran::of(&mut self.command(arguments))
    }

    pub fn report(&self, filters: &[&str]) -> Vec<Value> {
        self.run(&[&["report", "--format", "json"], filters].concat()).exits(0).items()
    }

    /// One figure of `cache stats`.
    pub fn stat(&self, name: &str) -> u64 {
        let stats = self.run(&["cache", "stats", "--format", "json"]).exits(0).out;
        serde_json::from_str::<Value>(&stats).unwrap()[name].as_u64().unwrap()
    }

    /// Changes the database behind the gate's back.
    pub fn sql(&self, statements: &str) {
        match &self.storage {
            Some(storage) => storage.execute(statements),
            None => self.sqlite().execute_batch(statements).unwrap(),
        }
    }

    pub fn count_rows(&self, table: &str) -> i64 {
        let statement = format!("SELECT COUNT(*) FROM {table}");
        match &self.storage {
            Some(storage) => storage.number(&statement),
            None => self.sqlite().query_row(&statement, [], |row| row.get(0)).unwrap(),
        }
    }

    fn sqlite(&self) -> rusqlite::Connection {
        rusqlite::Connection::open(self.folder().join("data/sealgate.db")).unwrap()
    }

    pub fn blob(&self, content: &[u8]) -> PathBuf {
        let name = super::sha256(content);
        self.folder().join("data/blobs").join(&name[..2]).join(name)
    }
}
