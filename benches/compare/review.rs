//! What `builtin:recommended` costs a build, what a review leaves to a person, and how the Pending page grows.

use std::collections::{BTreeMap, HashSet};
use std::fs;
use std::time::Duration;

use sequoia_openpgp::parse::Parse;
use sequoia_openpgp::{Packet, PacketPile};

use crate::rounds::{compare, measure, report, seconds};
use crate::support::{Corpus, Maven, Petclinic, Ran, Server, World, variable};

/// The corpus has no dates and no metadata. Here each file has its signature's date, moved so that the newest release
/// came out today, and metadata lists the versions that the corpus has.
fn dated_world() -> World {
    let (world, mut versions, mut dates) = (Corpus::world(), BTreeMap::<String, HashSet<String>>::new(), Vec::new());
    for root in [Corpus::folder(), variable("TEST_SPRING").into()] {
        for file in walkdir::WalkDir::new(&root).into_iter().map(|entry| entry.unwrap().into_path()) {
            let signature = file.strip_prefix(&root).unwrap().to_str().unwrap();
            let Some(path) = signature.strip_suffix(".asc") else { continue };
            let Ok(packets) = PacketPile::from_file(&file) else { continue };
            let Some(Packet::Signature(first)) = packets.children().next() else { continue };
            dates.extend([path, signature].map(|path| (path.to_owned(), first.signature_creation_time().unwrap())));
            let [_, version, module] = path.rsplitn(3, '/').collect::<Vec<_>>()[..] else { continue };
            versions.entry(module.into()).or_default().insert(format!("<version>{version}</version>"));
        }
    }
    world.set("keys_map", "keys.list");
    let shift = dates.iter().map(|(_, date)| date).max().unwrap().elapsed().unwrap() - Duration::from_secs(60);
    dates.iter().for_each(|(path, date)| world.origin.date(path, &httpdate::fmt_http_date(*date + shift)));
    for (module, versions) in versions {
        let list = format!(
            "<metadata><versioning><versions>{}</versions></versioning></metadata>",
            String::from_iter(versions)
        );
        world.origin.put(&format!("{module}/maven-metadata.xml"), list);
    }
    world
        .set("keyring", &Corpus::reference("data/signers.gpg"))
        .set("policy.reference_map", &Corpus::reference("data/community.list"));
    world
}

fn build(gate: &Server, spring_boot: &str) -> f64 {
    let mut maven = Maven::on("spring", Maven::VERSIONS[1], &gate.url);
    let pom = maven.folder().join("pom.xml");
    fs::write(&pom, fs::read_to_string(&pom).unwrap().replace("3.4.5", spring_boot)).unwrap();
    seconds(|| drop(Ran::of(maven.command.args(["package", "-DskipTests"])).exits(0)))
}

pub fn established() {
    let (world, mut pinned) = (dated_world(), String::new());
    for (work, version, flags) in [("first map", "3.4.5", &[][..]), ("upgrade", "3.5.16", &["--missing"])] {
        let gate = world.map(&format!("org.example = any\n{pinned}")).serve_with(&["--mode", "trial"]);
        build(&gate, version);
        gate.stop();
        let suggested = world.run(&[&["policy", "suggest"], flags].concat()).exits(0);
        suggested
            .err
            .lines()
            .filter(|line| line.contains("by risk") || line.contains("WARNING"))
            .for_each(|line| println!("{work}: {line}"));
        let sections = suggested.out.split("# [").skip(1).map(|section| {
            let keys = section
                .lines()
                .filter(|line| line.starts_with("    0x") || (!line.starts_with('#') && line.contains(" = 0x")));
            (section.split_once('.').unwrap().0, keys.count())
        });
        sections
            .filter(|(_, keys)| *keys > 0)
            .for_each(|(title, keys)| report(&format!("  [{title}"), keys as f64, "keys"));
        pinned += &suggested.out;
    }

    let cold = |map: &str| {
        let world = dated_world();
        world.origin.move_away(Duration::from_millis(30));
        let gate = world.map(&pinned).serve_with(&["--mode", "trial", "--keys-map", map]);
        (build(&gate, "3.5.16"), world, gate)
    };
    let mut ours = None;
    let mut theirs = None;
    let keep = |kept: &mut Option<_>, (time, world, gate)| kept.replace((world, gate)).map_or(time, |_| time);
    compare(
        "cold Spring Boot 3.5.16 build under builtin:recommended",
        "s",
        5,
        || keep(&mut ours, cold("builtin:recommended")),
        "pinned",
        || keep(&mut theirs, cold("keys.list")),
    );
    let (world, gate) = ours.unwrap();
    let requests = world.origin.hits("");
    assert!(world.origin.hits("maven-metadata.xml") > 0, "no signer's history was searched for");
    report("  upstream requests", requests as f64, &format!("against {}", theirs.unwrap().0.origin.hits("")));
    report("  searches of upstream", world.origin.hits("maven-metadata.xml") as f64, "");
    report(
        "  files whose signer is not established",
        world.report(&["--reason", "key-not-established"]).len() as f64,
        "",
    );
    build(&gate, "3.5.16");
    report("  upstream requests of a warm build", (world.origin.hits("") - requests) as f64, "");
}

pub fn petclinic() {
    for map in ["builtin:established", "builtin:recommended"] {
        let project = Petclinic::new();
        let items = project.pending_items(&project.world.serve_with(&["--keys-map", map]));
        report(&format!("pending items of spring-petclinic under {map}"), items.len() as f64, "");
        items.iter().for_each(|item| println!("  {} {}", item["files"][0]["path"], item["reason"]));
    }
}

pub fn pending() {
    for groups in [1000, 2000] {
        let (world, mut random) = (World::local(), fastrand::Rng::with_seed(1));
        let mut word = || String::from_iter((0..9).map(|_| random.lowercase()));
        let names: Vec<String> = (0..2 * groups).map(|_| format!("org.{}.{}", word(), word())).collect();
        let signers: Vec<_> = (0..40).map(|index| world.stranger(&format!("signer {index}"))).collect();
        let line = |(index, group): (usize, &String)| format!("{group} = {}\n", signers[index % 40].fingerprint());
        let gate = world.map(&String::from_iter(names[..groups].iter().enumerate().map(line))).serve();
        for (index, group) in names.iter().enumerate() {
            let path = format!("{}/lib{index}/1/lib{index}-1.jar", group.replace('.', "/"));
            world.origin.publish(&path, format!("PK {index}").as_bytes(), &signers[index % 40]);
            assert_eq!(gate.get(&path).status, if index < groups { 200 } else { 403 });
        }
        let page = || seconds(|| assert_eq!(gate.admin("pending").status, 200));
        let work = format!("Pending page, {groups} trusted and {groups} pending groups");
        report(&format!("{work}, first"), page(), "s");
        measure("  again", "s", 3, page);
        let (hit, mut slowest) = (format!("{}/lib0/1/lib0-1.jar", names[0].replace('.', "/")), 0.0_f64);
        std::thread::scope(|scope| {
            let review = scope.spawn(page);
            while !review.is_finished() {
                slowest = slowest.max(seconds(|| assert_eq!(gate.get(&hit).status, 200)));
            }
        });
        report("  slowest download meanwhile", slowest * 1e3, "ms");
    }
}
