//! `deploy/alerts.yml`, under `promtool` and in a real Prometheus.

use std::process::Command;

use regex::Regex;

use crate::support::{Answer, Daemon, Ran, World, assert_has, eventually, free_port};

const RULES: &str = include_str!("../../deploy/alerts.yml");

#[test]
fn each_rule_passes_its_test_and_names_only_series_that_a_new_gate_has() {
    let mut promtool = Command::new("promtool");
    Ran::of(promtool.current_dir(env!("CARGO_MANIFEST_DIR")).args(["test", "rules", "deploy/alerts.test.yml"]))
        .exits(0);
    let found =
        |pattern: &str| Vec::from_iter(Regex::new(pattern).unwrap().captures_iter(RULES).map(|it| it[1].to_owned()));
    for alert in found(r"alert: (\w+)") {
        assert_has(include_str!("../../deploy/alerts.test.yml"), &format!("alertname=\"{alert}\""));
    }
    let metrics = World::local().serve().admin("metrics").text();
    found(r"(sealgate_\w+)").iter().for_each(|name| assert_has(&metrics, &format!("\n{name}")));
    for reason in found(r#"reason=~"([^"]+)"#)[0].split('|') {
        assert_has(&metrics, &format!("reason=\"{reason}\""));
    }
}

#[test]
fn the_first_bad_signature_fires_an_alert_in_prometheus() {
    let (world, port) = (World::local(), free_port());
    let gate = world.serve();
    world.write("alerts.yml", RULES);
    let target = gate.admin_url.split('/').nth(2).unwrap();
    world.write(
        "prometheus.yml",
        format!(
            "global: {{ scrape_interval: 1s, evaluation_interval: 1s }}\nrule_files: [alerts.yml]\n\
             scrape_configs: [{{ job_name: sealgate, static_configs: [{{ targets: ['{target}'] }}] }}]"
        ),
    );
    let mut command = Command::new("prometheus");
    command.current_dir(world.folder()).args([
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=tsdb",
        "--log.level=error",
    ]);
    let _prometheus = Daemon::start(command.arg(format!("--web.listen-address=127.0.0.1:{port}")), port);
    let ask = |query: &str| Answer::to(gate.client.get(format!("http://127.0.0.1:{port}/api/v1/{query}"))).text();
    eventually("the gate is scraped", || ask("query?query=sealgate_ready").contains("instance"));
    assert!(!ask("alerts").contains("firing"));
    gate.get(&world.publish_tampered("lib"));
    eventually("the alert fires", || ask("alerts").contains("A file failed with bad-signature"));
}
