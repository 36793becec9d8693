//! Input at each size limit, in its worst shapes. The gate has 1 GiB, serves or refuses it, and other requests go on.

use rustix::process::{Resource, Rlimit, prlimit};
use sequoia_openpgp::Packet;
use sequoia_openpgp::armor::Kind;
use sequoia_openpgp::packet::signature::SignatureBuilder;
use sequoia_openpgp::serialize::SerializeInto;
use sequoia_openpgp::types::ReasonForRevocation::KeyCompromised;
use sequoia_openpgp::types::SignatureType;

use crate::support::{Origin, Server, Signer, World};

const MIB: usize = 1 << 20;

struct Capped {
    world: World,
    /// A second upstream and key server.
    second: Origin,
    gate: Server,
}

impl Capped {
    fn new() -> Self {
        Self::with_map("* = any")
    }

    fn with_map(map: &str) -> Self {
        let (world, second) = (World::local(), Origin::new());
        world.set("upstream", &format!("{},{}", world.origin.url, second.url));
        world
            .set("keyserver", &format!("{},{}", world.keyserver.url, second.url))
            .set_toml("keys.lookups_per_second", "1000");
        let gate = world.map(map).serve();
        prlimit(Some(gate.pid()), Resource::Data, Rlimit { current: Some(1 << 30), maximum: None }).unwrap();
        Self { world, second, gate }
    }

    /// Asks for all the paths at once, while another client gets a cached file and new ones by new signers.
    fn outcomes(&self, paths: &[String]) -> Vec<String> {
        let Self { world, gate, .. } = self;
        let (cached, _) = world.publish("cached");
        std::thread::scope(|scope| {
            let requests: Vec<_> = paths.iter().map(|path| scope.spawn(|| gate.outcome(path))).collect();
            while requests.iter().any(|request| !request.is_finished()) {
                let (cold, _) = world.publish_by(&format!("cold{}", fastrand::u64(..)), &world.stranger("bystander"));
                assert_eq!([gate.outcome(&cached), gate.outcome(&cold)], ["200"; 2]);
                std::thread::sleep(std::time::Duration::from_millis(100));
            }
            requests.into_iter().map(|request| request.join().unwrap()).collect()
        })
    }

    fn assert_peak_under(&self, mebibytes: u64) {
        let peak = self.gate.memory("VmHWM") >> 20;
        println!("peak memory: {peak} MiB");
        assert!(peak < mebibytes, "{peak} MiB");
    }
}

/// As many parts as fit.
fn fill(size: usize, mut part: impl FnMut(u32) -> Vec<u8>) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(size);
    for next in (0..).map(&mut part) {
        if bytes.len() + next.len() > size {
            break;
        }
        bytes.extend(next);
    }
    bytes
}

fn packet(tag: u8, body: &[u8]) -> Vec<u8> {
    [&[0xc0 | tag, 255][..], &(body.len() as u32).to_be_bytes(), body].concat()
}

/// An EdDSA signature of the given type that names no issuer and verifies for no key.
fn junk(kind: u8, index: u32, hashed: &[u8], unhashed: &[u8]) -> Vec<u8> {
    let area = |parts: &[&[u8]]| [&(parts.concat().len() as u16).to_be_bytes()[..], &parts.concat()].concat();
    let hashed = area(&[&[5, 2], &index.to_be_bytes(), hashed]);
    packet(2, &[&[4, kind, 22, 8][..], &hashed, &area(&[unhashed]), &[0, 0, 0, 1, 1, 0, 1, 1]].concat())
}

#[test]
fn key_answers() {
    type Padding = fn(&Signer, usize) -> Vec<u8>;
    let shapes: [(Padding, &str); 8] = [
        (|_, size| fill(size, |it| junk(0x1f, it, b"", b"")), "200"),
        (|_, size| fill(size, |it| junk(0x18, it, b"", &b"\x01\x65".repeat(32_000))), "200"),
        (|_, size| fill(size, |it| junk(0x20, it, &b"\x01\x65".repeat(32_000), b"")), "200"),
        (|_, size| fill(size, |it| packet(13, &[&it.to_be_bytes()[..], &[b'x'; 20]].concat())), "200"),
        (|_, size| fill(size, |it| packet(13, &it.to_be_bytes())), "502"),
        (|_, size| fill(size, |it| packet(14, &[&[4][..], &it.to_be_bytes(), &[27], &[9; 32]].concat())), "200"),
        (|_, size| fill(size, |_| b"\x99\x3f\xff\x04".to_vec()), "502"),
        (
            |signer, size| {
                let real = Packet::from(signer.revocation(KeyCompromised)).to_vec().unwrap();
                let (start, end) = real.split_at(real.len() - 8);
                fill(size, |it| [start, &it.to_be_bytes(), &end[4..]].concat())
            },
            "200",
        ),
    ];
    let capped = Capped::new();
    for (index, (padding, outcome)) in shapes.into_iter().enumerate() {
        let signer = Signer::new("padded");
        let answer = [signer.0.to_vec().unwrap(), padding(&signer, 8 * MIB - 2000)].concat();
        [&capped.world.keyserver, &capped.second].iter().for_each(|server| server.put_key(&signer, answer.clone()));
        assert_eq!(
            capped.outcomes(&[capped.world.publish_by(&format!("lib{index}"), &signer).0]),
            [outcome],
            "shape {index}"
        );
    }
    capped.assert_peak_under(300);
    let largest = rusqlite::Connection::open(capped.world.folder().join("data/sealgate.db")).unwrap();
    assert!(
        largest.query_row("SELECT MAX(length(packets)) FROM certificates", [], |row| row.get::<_, i64>(0)).unwrap()
            < 2000
    );
}

#[test]
fn signature_files() {
    let capped = Capped::new();
    let (world, size) = (&capped.world, 16 * MIB - 1000);
    let good = world.signer.signature(SignatureBuilder::new(SignatureType::Binary), b"PK");
    let shapes = [
        (
            fill(size, |it| junk(0, it, &b"\x01\x65".repeat(32_000), &b"\x01\x65".repeat(32_000))),
            "403 unreadable-signature",
        ),
        (fill(size, |_| b"-----BEGINPGP\n".to_vec()), "403 unreadable-signature"),
        ([Signer::armor(Kind::Signature, [good.into()]), vec![b'\r'; size]].concat(), "200"),
        (vec![0xe9; size], "403 unreadable-signature"),
        (world.signer.sign_inline(&vec![0; 31 * MIB]), "403 bad-signature"),
        (world.signer.sign_inline(&vec![0; 33 * MIB]), "502"),
    ];
    for (index, (signature, outcome)) in shapes.into_iter().enumerate() {
        let (paths, signature) = (
            [0, 1, 2, 3].map(|copy| crate::support::path(&format!("lib{index}-{copy}"))),
            bytes::Bytes::from(signature),
        );
        for path in &paths {
            world.origin.put(path, "PK");
            world.origin.put(&format!("{path}.asc"), signature.clone());
        }
        assert_eq!(capped.outcomes(&paths), [outcome; 4], "shape {index}");
    }
    capped.assert_peak_under(400);
    assert!(world.stat("evidence") < 5_000_000);
}

/// The gate reads the version that a jar states about itself.
#[test]
fn jars() {
    let capped = Capped::new();
    let properties = |name: &str| format!("META-INF/maven/org.example/{name}/pom.properties");
    let mut crowded = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    let stored = zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    (0..1_000_000).for_each(|index| crowded.start_file(format!("{index}"), stored).unwrap());
    crowded.start_file(properties("crowded"), stored).unwrap();
    std::io::Write::write_all(&mut crowded, b"version=0.1").unwrap();
    let bomb = crate::support::zip(&properties("bomb"), &format!("version=0.1{}", "\n".repeat(512 * MIB)));
    let paths = [("crowded", crowded.finish().unwrap().into_inner()), ("bomb", bomb)].map(|(name, jar)| {
        capped.world.origin.publish(&crate::support::path(name), &jar, &capped.world.signer);
        crate::support::path(name)
    });
    assert_eq!(capped.outcomes(&paths), ["403 wrong-version"; 2]);
    capped.assert_peak_under(100);
}

#[test]
fn metadata_with_as_many_releases_as_versions() {
    let capped = Capped::with_map("* = any\ng:a:7 = deny");
    let versions: String = (0..50_000).map(|it| format!("<version>{it}</version>")).collect();
    let versioning = format!("{}<versions>{versions}</versions>", "<release>7</release>".repeat(500_000));
    let path = "g/a/maven-metadata.xml".to_owned();
    capped.world.origin.put(&path, format!("<metadata><versioning>{versioning}</versioning></metadata>"));
    assert_eq!(capped.outcomes(std::slice::from_ref(&path)), ["200"]);
    assert_eq!(capped.gate.get(&path).text().matches("<release>6</release>").count(), 500_000);
}

#[test]
fn metadata_from_two_upstreams() {
    let (capped, size) = (Capped::new(), 64 * MIB - 100);
    let inside = |open: &str, content: Vec<u8>, close: &str| [open.as_bytes(), &content, close.as_bytes()].concat();
    let metadata = |content| inside("<metadata>", content, "</metadata>");
    let versions = |content| inside("<metadata><versioning><versions>", content, "</versions></versioning></metadata>");
    let shapes = [
        (".meta/prefixes.txt", inside("## repository-prefixes/2.0\n", vec![b'\n'; size], ""), "200"),
        ("a/maven-metadata.xml", metadata(b"<a/>".repeat(size / 4)), "502"),
        ("b/maven-metadata.xml", metadata(fill(4 * MIB, |it| format!("<a{it}/>").into_bytes())), "200"),
        ("c/maven-metadata.xml", metadata(inside("<![CDATA[", vec![b'"'; size], "]]>")), "502"),
        ("d/maven-metadata.xml", versions(inside("<version>", b"1.".repeat(size / 2), "</version>")), "502"),
        (
            "e/maven-metadata.xml",
            versions(fill(2 * MIB, |it| format!("<version>{}</version>", 999_999 - it).into_bytes())),
            "200",
        ),
    ];
    for (path, document, outcome) in shapes {
        let document = bytes::Bytes::from(document);
        [&capped.world.origin, &capped.second].iter().for_each(|upstream| upstream.put(path, document.clone()));
        assert_eq!(capped.outcomes(&[path.to_owned()]), [outcome], "{path}");
        [&capped.world.origin, &capped.second].iter().for_each(|upstream| upstream.remove(path));
    }
    capped.assert_peak_under(600);
}

/// Every POM exists and passes, and names a parent, BOMs and dependencies that no other does.
#[test]
fn poms_without_end() {
    let capped = Capped::with_map("* = any, noSig");
    let entry = |index: u32, more: &str| {
        let name = format!("<groupId>g</groupId><artifactId>${{h}}x{index}</artifactId><version>1</version>");
        format!("<dependency>{name}{more}</dependency>").into_bytes()
    };
    let exclusion = format!("<exclusion><artifactId>{}</artifactId></exclusion>", "x".repeat(200));
    let exclusions = format!("<exclusions>{}</exclusions>", exclusion.repeat(16));
    let managed = fill(MIB / 3, |it| entry(it, if it < 4 { "<scope>import</scope>" } else { "" }));
    let body = [
        &b"<dependencyManagement><dependencies>"[..],
        &managed,
        b"</dependencies></dependencyManagement><dependencies>",
        &fill(MIB / 2, |it| entry(it + 4, &exclusions)),
        b"</dependencies></project>",
    ]
    .concat();
    capped.world.origin.fall_back_on(move |path| {
        let hash = &crate::support::sha256(path.strip_suffix(".pom")?.as_bytes())[..12];
        let parent = format!("<groupId>g</groupId><artifactId>{hash}</artifactId><version>1</version>");
        let start = format!("<project><parent>{parent}</parent><properties><h>{hash}</h></properties>");
        Some([start.as_bytes(), &body].concat().into())
    });
    let paths: Vec<_> = (0..4).map(|index| format!("g/app{index}/1/app{index}-1.pom")).collect();
    assert_eq!(capped.outcomes(&paths), ["200"; 4]);
    let fetched = || capped.world.origin.hits(".pom") - paths.len();
    crate::support::eventually("the named POMs are prefetched", || {
        assert_eq!(capped.gate.outcome(&capped.world.publish(&format!("cold{}", fastrand::u64(..))).0), "200");
        let before = fetched();
        std::thread::sleep(std::time::Duration::from_secs(1));
        before > 128 && fetched() == before
    });
    capped.assert_peak_under(200);
    assert!(fetched() <= 128 * paths.len(), "{} POMs", fetched());
}

#[test]
fn keys_maps() {
    let (capped, size) = (Capped::new(), 16 * MIB);
    let line = |it| format!("org.example.group{it}:artifact:jar:1.0.0 = 0x{it:040}\n").into_bytes();
    let shapes = [
        (b"a\n".repeat(size / 2), "error"),
        ([&b"a="[..], &b"*,".repeat(size / 2 - 1)].concat(), "error"),
        (fill(size, |_| format!("a:b:[{}]=*\n", "1.".repeat(2000)).into_bytes()), "error"),
        (fill(size, |it| format!("a:b:~\\w{{20}}{it}=*\n").into_bytes()), "error"),
        ([&b"* = any\n"[..], &fill(size - 8, line)].concat(), "ok"),
    ];
    for (index, (map, result)) in shapes.into_iter().enumerate() {
        let reloads = || capped.gate.metric(&format!("sealgate_keys_map_reloads_total{{result=\"{result}\"}}"));
        let before = reloads();
        std::fs::rename(capped.world.write("new.list", map), capped.world.folder().join("keys.list")).unwrap();
        crate::support::eventually("the map is read", || reloads() > before);
        assert_eq!(capped.gate.outcome(&capped.world.publish(&format!("lib{index}")).0), "200");
    }
    capped.assert_peak_under(600);
}
