//! The binary, as a running server and as a finished command.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Output};
use std::time::{Duration, Instant};

use reqwest::blocking::{Client, RequestBuilder};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use super::{Answer, client, raw_request};

pub struct Server {
    /// `http://127.0.0.1:PORT/maven2/`
    pub url: String,
    /// `http://127.0.0.1:PORT/`
    pub admin_url: String,
    pub banner: String,
    pub client: Client,
    process: Child,
    log: PathBuf,
}

pub struct Ran {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Server {
    /// Runs a `serve` command with its output in `folder`, and waits for the banner.
    pub fn start(mut command: Command, folder: &Path) -> Self {
        let name = fastrand::u32(..);
        let (out, log) = (folder.join(format!("{name}.out")), folder.join(format!("{name}.log")));
        let process = command.stdout(File::create(&out).unwrap()).stderr(File::create(&log).unwrap()).spawn().unwrap();
        let (url, admin_url, banner) = Default::default();
        let mut server = Self { url, admin_url, banner, client: client(None), process, log };
        let deadline = Instant::now() + Duration::from_secs(120);
        while !server.banner.contains("</mirrors>") {
            assert!(
                server.process.try_wait().unwrap().is_none() && Instant::now() < deadline,
                "no start:\n{}",
                server.log()
            );
            std::thread::sleep(Duration::from_millis(2));
            server.banner = fs::read_to_string(&out).unwrap();
        }
        let address = |label| {
            server
                .banner
                .split(label)
                .nth(1)
                .unwrap()
                .split_whitespace()
                .next()
                .unwrap()
                .replace("0.0.0.0", "127.0.0.1")
        };
        (server.url, server.admin_url) = (address("Repository"), address("Review page"));
        server
    }

    pub fn request(&self, path: &str) -> RequestBuilder {
        self.client.get(format!("{}{path}", self.url))
    }

    pub fn get(&self, path: &str) -> Answer {
        Answer::to(self.request(path))
    }

    /// `200`, or `403 bad-signature`.
    pub fn outcome(&self, path: &str) -> String {
        self.get(path).outcome()
    }

    pub fn raw(&self, method: &str, target: &str, headers: &str) -> Answer {
        raw_request(self.address(), method, target, headers)
    }

    pub fn address(&self) -> &str {
        self.url.split('/').nth(2).unwrap()
    }

    pub fn admin(&self, path: &str) -> Answer {
        Answer::to(self.client.get(format!("{}{path}", self.admin_url)))
    }

    pub fn metric(&self, series: &str) -> f64 {
        let text = self.admin("metrics").text();
        text.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok()).unwrap_or(0.0)
    }

    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.process)
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(self.pid(), signal).unwrap();
    }

    /// A line of `/proc/PID/status` in bytes, such as `VmRSS` or its peak `VmHWM`.
    pub fn memory(&self, field: &str) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.process.id())).unwrap();
        status.split(field).nth(1).unwrap().split_whitespace().nth(1).unwrap().parse::<u64>().unwrap() * 1024
    }

    /// Shuts down gracefully, so that the trail is whole.
    pub fn stop(mut self) {
        self.signal(Signal::TERM);
        assert!(self.wait().success(), "{}", self.log());
    }

    pub fn wait(&mut self) -> ExitStatus {
        self.process.wait().unwrap()
    }
}

/// Dropping a server is a crash: SIGKILL.
impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
        if std::thread::panicking() {
            let log = fs::read_to_string(&self.log).unwrap_or_default();
            let lines: Vec<&str> = log.lines().collect();
            eprintln!("the server's log ends:\n{}", lines[lines.len().saturating_sub(5)..].join("\n"));
        }
    }
}

impl Ran {
    pub fn of(command: &mut Command) -> Self {
        let Output { status, stdout, stderr } =
            command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        let text = |bytes: Vec<u8>| String::from_utf8_lossy(&bytes).into_owned();
        Self { code: status.code().unwrap_or(-1), out: text(stdout), err: text(stderr) }
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "\n{}\n{}", self.out, self.err);
        self
    }

    pub fn items(&self) -> Vec<Value> {
        serde_json::from_str(&self.out).unwrap_or_else(|error| panic!("{error}:\n{}\n{}", self.out, self.err))
    }
}
