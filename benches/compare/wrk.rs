//! Load from wrk, on a core of its own.

use std::process::Command;

use crate::support::{Answer, Ran, Server, World, client};

pub const SERVER_CORE: usize = 0;
const CLIENT_CORE: usize = 1;

pub struct Load<'a> {
    pub world: &'a World,
    pub paths: Vec<String>,
    pub connections: usize,
    pub seconds: u32,
}

pub struct Measured {
    pub requests: f64,
    pub requests_per_second: f64,
    pub megabytes_per_second: f64,
    pub p99_milliseconds: f64,
}

pub fn on_core(core: usize, command: &Command) -> Command {
    let mut pinned = Command::new("/usr/bin/taskset");
    pinned.args(["-c", &core.to_string()]).arg(command.get_program()).args(command.get_args());
    command.get_current_dir().map(|folder| pinned.current_dir(folder));
    pinned
}

pub fn pinned_gate(world: &World) -> Server {
    let mut command = on_core(SERVER_CORE, &world.command(&["serve"]));
    command.env_clear();
    Server::start(command, world.folder())
}

impl Load<'_> {
    pub fn warm(&self, url: &str) {
        self.warm_trusting(url, None);
    }

    pub fn warm_trusting(&self, url: &str, root: Option<&str>) {
        let client = client(root);
        self.paths
            .iter()
            .for_each(|path| assert_eq!(Answer::to(client.get(format!("{url}{path}"))).status, 200, "{path}"));
    }

    /// Asks for the paths in turn. Any answer but a 200 fails the run.
    pub fn run(&self, url: &str) -> Measured {
        self.run_as(url, &[])
    }

    /// The same with each of these tokens in turn, for all the paths.
    pub fn run_as(&self, url: &str, tokens: &[String]) -> Measured {
        let headers = Vec::from_iter(tokens.iter().map(|token| format!("{{ Authorization = 'Bearer {token}' }}")));
        let headers = if headers.is_empty() { "{}".to_owned() } else { headers.join(", ") };
        let folder = url::Url::parse(url).unwrap().path().to_owned();
        let paths = self.paths.iter().map(|path| format!("'{folder}{path}'")).collect::<Vec<_>>().join(",\n");
        let script = format!(
            "local paths, requests, turn = {{ {paths} }}, {{}}, 0
             function init()
                 for _, headers in ipairs({{ {headers} }}) do
                     for _, path in ipairs(paths) do table.insert(requests, wrk.format('GET', path, headers)) end
                 end
             end
             function request() turn = turn % #requests + 1 return requests[turn] end
             function done(all, latency)
                 local failed = all.errors
                 local errors = failed.connect + failed.read + failed.write + failed.status + failed.timeout
                 print('RESULT', all.requests, all.bytes, all.duration, latency:percentile(99), errors)
             end"
        );
        let mut wrk = Command::new("wrk");
        wrk.args([
            "-t1",
            "--timeout=30s",
            &format!("-c{}", self.connections),
            &format!("-d{}s", self.seconds),
            url,
            "-s",
        ]);
        let output = Ran::of(&mut on_core(CLIENT_CORE, wrk.arg(self.world.write("load.lua", script)))).exits(0).out;
        let figures: Vec<f64> =
            output.split("RESULT").nth(1).unwrap().split_whitespace().map(|it| it.parse().unwrap()).collect();
        let [requests, bytes, microseconds, p99, 0.0] = figures[..] else { panic!("wrk met errors:\n{output}") };
        Measured {
            requests,
            requests_per_second: requests / microseconds * 1e6,
            megabytes_per_second: bytes / microseconds,
            p99_milliseconds: p99 / 1e3,
        }
    }
}
