//! A Nexus that `scripts/interop` has installed.

use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::{Answer, Daemon, Ran, World, client, free_port, variable};

pub struct Nexus {
    pub url: String,
    pub daemon: Daemon,
    _home: World,
}

impl Nexus {
    pub fn start() -> Self {
        let (home, port) = (World::local(), free_port());
        Ran::of(
            Command::new("cp")
                .args(["-R", &format!("{}/nexus/.", variable("TEST_TOOLS"))])
                .arg(home.folder().join("nexus")),
        )
        .exits(0);
        home.write(
            "sonatype-work/nexus3/etc/nexus.properties",
            format!(
                "application-host=127.0.0.1\napplication-port={port}\n\
                 nexus.security.randompassword=false\nnexus.skipDefaultRepositories=true\n"
            ),
        );
        let mut command = Command::new("bash");
        command
            .arg(home.folder().join("nexus/bin/nexus"))
            .arg("server")
            .env("KARAF_DATA", home.folder().join("sonatype-work/nexus3"));
        command.env("KARAF_EXEC", "exec").env("EXTRA_JAVA_OPTS", "-XX:TieredStopAtLevel=1").stdout(Stdio::null());
        let nexus =
            Self { url: format!("http://127.0.0.1:{port}"), daemon: Daemon::start(&mut command, port), _home: home };
        let (deadline, status) =
            (Instant::now() + Duration::from_secs(300), format!("{}/service/rest/v1/status/writable", nexus.url));
        while !Answer::try_to(client(None).get(&status)).is_ok_and(|answer| answer.status == 200) {
            assert!(Instant::now() < deadline, "Nexus has not started");
            std::thread::sleep(Duration::from_secs(1));
        }
        nexus
    }

    /// Creates a proxy repository from the example, and returns its URL with credentials.
    pub fn proxy(&self, name: &str, remote: &str, change: impl FnOnce(&mut Value)) -> String {
        let mut repository: Value =
            serde_json::from_str(include_str!("../../examples/nexus/proxy-repository.json")).unwrap();
        (repository["name"], repository["proxy"]["remoteUrl"]) = (json!(name), json!(remote));
        change(&mut repository);
        let request = client(None).post(format!("{}/service/rest/v1/repositories/maven/proxy", self.url));
        let request = request.basic_auth("admin", Some("admin123")).header("content-type", "application/json");
        let answer = Answer::to(request.body(repository.to_string()));
        assert_eq!(answer.status, 201, "{}", answer.text());
        format!("{}/repository/{name}/", self.url)
    }
}
