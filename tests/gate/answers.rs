//! The odd ways in which real repositories answer.

use std::io::Read;

use flate2::Compression;
use flate2::read::{DeflateEncoder, GzEncoder, ZlibEncoder};

use crate::support::{Fault, Origin, Server, World, assert_has, jar, path};

fn all(mut stream: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    stream.read_to_end(&mut bytes).unwrap();
    bytes
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    all(GzEncoder::new(bytes, Compression::fast()))
}

#[test]
fn a_content_coding_is_undone_unless_it_is_the_file_itself() {
    let (world, plain) = (World::new(), jar(1, 200_000));
    let (gate, archive) = (world.serve(), gzip(&plain));
    for (name, label, file, sent) in [
        ("a.jar", "gzip", &plain, gzip(&plain)),
        ("b.jar", "X-GZIP, gzip", &plain, gzip(&gzip(&plain))),
        ("c.jar", "deflate", &plain, all(ZlibEncoder::new(&plain[..], Compression::fast()))),
        ("d.jar", "deflate", &plain, all(DeflateEncoder::new(&plain[..], Compression::fast()))),
        ("e.jar", "gzip", &plain, plain.clone()),
        ("f.jar", "utf-8", &plain, plain.clone()),
        ("g.tar.gz", "gzip", &archive, archive.clone()),
        ("h.tar.gz", "gzip", &archive, gzip(&archive)),
    ] {
        let path = format!("org/example/a/1/a-1-{name}");
        for (path, sent, label) in
            [(&path, sent, label), (&format!("{path}.asc"), gzip(&world.signer.sign(file)), "gzip")]
        {
            world.origin.put(path, sent);
            world.origin.label(path, "content-encoding", label);
        }
        assert!(gate.get(&path).body == *file, "{name}");
    }
}

#[test]
fn a_coded_body_that_is_cut_unknown_or_too_large_when_decoded_gets_no_verdict() {
    let world = World::new();
    let gate = world.map("* = noSig").set("limits.artifact", "100KiB").serve();
    for (name, label, sent, status, cause) in [
        ("cut", "gzip", gzip(&jar(1, 9000))[..5000].to_vec(), 503, "cannot decode"),
        ("brotli", "br", jar(1, 100), 503, "the content coding br"),
        ("bomb", "gzip", gzip(&[0; 1 << 20]), 502, "limits.artifact"),
    ] {
        world.origin.put(&path(name), sent);
        world.origin.label(&path(name), "content-encoding", label);
        let answer = gate.get(&path(name));
        assert_eq!(answer.status, status);
        assert_has(&answer.phrase, cause);
    }
}

#[test]
fn a_notice_in_place_of_a_file_is_an_outage_and_heals() {
    let world = World::new();
    let gate = world.map("* = noSig, any").serve();
    for (number, notice) in ["", "Please log in", "<Error>SlowDown</Error>"].into_iter().enumerate() {
        let [unsigned, signed, both] =
            ["unsigned", "signed", "both"].map(|it| format!("g/{it}/{number}/{it}-{number}.pom"));
        world.origin.put(&format!("{signed}.asc"), world.signer.sign(b"<project/>"));
        [&both, &format!("{both}.asc")].iter().for_each(|path| world.origin.put(path, notice));
        assert_eq!(gate.outcome(&both), "503");
        for path in [unsigned, signed] {
            world.origin.put(&path, notice);
            assert_eq!(gate.outcome(&path), "503", "{path}");
            world.origin.put(&path, "<project/>");
            assert_eq!(gate.get(&path).text(), "<project/>");
        }
    }
}

#[test]
fn a_signature_or_a_digest_vouches_for_a_file_that_looks_like_a_notice() {
    let (world, signed, unsigned) = (World::new(), path("signed"), path("unsigned"));
    world.origin.publish(&signed, b"", &world.signer);
    world.origin.put(&unsigned, "placeholder");
    let gate = world.serve();
    assert_eq!(gate.outcome(&signed), "200");
    let phrase = gate.get(&unsigned).phrase;
    gate.stop();
    world.map(phrase.split_once("accepts it: ").unwrap().1.split_once(')').unwrap().0);
    assert_eq!(world.serve().outcome(&unsigned), "200");
}

#[test]
fn the_query_of_an_upstreams_url_goes_with_each_request_and_into_no_log() {
    let (world, lib, bytes) = (World::new(), path("lib"), jar(1, 100));
    world.origin.put(&format!("{lib}?sig=hunter2"), bytes.clone());
    world.origin.put(&format!("{lib}.asc?sig=hunter2"), world.signer.sign(&bytes));
    let gate = world.set("upstream", &format!("{}/?sig=hunter2", world.origin.url)).serve();
    assert_eq!(gate.outcome(&lib), "200");
    world.origin.shut_down();
    assert!(!gate.get(&path("other")).text().contains("hunter2") && !gate.log().contains("hunter2"));
}

#[test]
fn a_buckets_403_means_missing_only_where_the_settings_say_so() {
    let world = World::new();
    let (unsigned, absent) = (world.publish_unsigned("lib"), "org/example/lib/1.0/lib-1.0.module");
    [".asc", ".module", ".xml"].iter().for_each(|end| world.origin.fail(end, Fault::Status(403)));
    world.origin.fail("slow-1.0.jar", Fault::RetryAfter(403, 60));
    let outcomes = |missing: &str| {
        let upstream = format!("[{{ url = '{}', missing = {missing} }}]", world.origin.url);
        let gate = world.map("* = noSig").set_toml("upstream", &upstream).serve();
        [&unsigned, absent, "org/example/lib/maven-metadata.xml", &path("slow")].map(|path| gate.outcome(path))
    };
    assert_eq!([outcomes("[]"), outcomes("[403]")], [["503"; 4], ["200", "404", "404", "503"]]);
    world.set_toml("upstream", &format!("[{{ url = '{}', missing = [503] }}]", world.origin.url));
    assert_has(&world.run(&["serve"]).exits(2).err, "upstream 1: missing: 503");
}

#[test]
fn a_mirror_stands_in_for_a_whole_download_and_gets_no_credentials() {
    let (world, mirror, metadata) = (World::new(), Origin::new(), "org/example/lib/maven-metadata.xml");
    let upstream = format!("[{{ url = '{}', token = 'secret', mirrors = ['{}'] }}]", world.origin.url, mirror.url);
    let gate = world.set_toml("upstream", &upstream).serve();
    assert_eq!([gate.outcome(&world.publish("first").0), gate.outcome(&path("absent"))], ["200", "404"]);
    assert_eq!(mirror.hits(""), 0);

    let (lib, _) = world.publish("lib");
    mirror.publish(&lib, b"PK rebuilt", &world.signer);
    mirror.put(metadata, "<metadata/>");
    [".asc", ".xml"].iter().for_each(|end| world.origin.fail(end, Fault::Status(502)));
    assert_eq!([gate.get(&lib).text(), gate.get(metadata).text()], ["PK rebuilt", "<metadata/>"]);
    assert!(mirror.seen().iter().all(|seen| !seen.headers.contains_key("authorization")));
    world.origin.heal();
    assert_eq!(gate.outcome(&world.publish("newest").0), "200");
    [&world.origin, &mirror].iter().for_each(|server| server.fail("", Fault::Status(502)));
    assert_eq!(gate.outcome(&world.publish("last").0), "503");
}

#[test]
fn metadata_and_prefixes_are_read_as_maven_reads_them() {
    let world = World::new();
    let latin = &b"<?xml version='1.0' encoding='ISO-8859-1'?><metadata><name>caf\xe9</name></metadata>"[..];
    world.origin.put("g/a/maven-metadata.xml", latin);
    let gate = world.set("cache.metadata_ttl", "0s").set("cache.not_found_ttl", "0s").serve();
    assert_eq!(gate.get("g/a/maven-metadata.xml").body, latin);
    for (prefixes, outcome) in [
        ("@ unsupported\n", "404"),
        ("# Prefix file generated by Sonatype Nexus\n/org\n", "200"),
        ("## repository-prefixes/2.0\n/org\n @ unsupported", "404"),
    ] {
        world.origin.put(".meta/prefixes.txt", prefixes);
        assert_eq!(gate.outcome(".meta/prefixes.txt"), outcome);
    }
}

#[test]
fn a_blank_answer_for_metadata_yields_to_another_upstreams_copy_and_alone_is_an_outage() {
    let (world, other) = (World::new(), Origin::new());
    let gate = world.set_toml("upstream", &format!("['{}', '{}']", world.origin.url, other.url)).serve();
    for (number, (answer, beside_a_copy)) in
        [("", "200"), ("Not found", "200"), ("<metadata><ver", "503")].iter().enumerate()
    {
        let path = format!("g/a{number}/maven-metadata.xml");
        world.origin.put(&path, *answer);
        assert_eq!(gate.outcome(&path), "503");
        other.put(&path, "<metadata/>");
        assert_eq!(gate.outcome(&path), *beside_a_copy);
    }
}

#[test]
fn a_listing_has_the_names_from_every_upstream_and_none_of_their_markup() {
    let (world, other) = (World::new(), Origin::new());
    world
        .origin
        .put("g/a/", r#"<html><script>poison</script><a href="../">..</a><a href="1.0/" onclick="poison">1</a>"#);
    other.put("g/a/", format!(r#"<a href="{}/g/a/2.0/">2.0</a>"#, other.url));
    other.fail("g/closed/", Fault::Status(403));
    other.fail("g/down/", Fault::Status(502));
    let gate = world.set_toml("upstream", &format!("['{}', '{}']", world.origin.url, other.url)).serve();
    let listing = gate.get("g/a/");
    assert_has(&listing.text(), "<pre>\n<a href=\"1.0/\">1.0/</a>\n<a href=\"2.0/\">2.0/</a>\n</pre>");
    assert!(listing.header("content-type").starts_with("text/html") && !listing.text().contains("poison"));
    assert_eq!(["g/closed/", "g/absent/", "g/down/"].map(|path| gate.outcome(path)), ["404", "404", "503"]);
}

#[test]
fn a_star_in_no_proxy_covers_an_upstream_that_is_an_address() {
    let (world, proxy) = (World::local(), Origin::new());
    let mut command = world.command(&["serve"]);
    command.env("HTTP_PROXY", &proxy.url).env("no_proxy", "example.com, *");
    assert_eq!(Server::start(command, world.folder()).outcome(&world.publish("lib").0), "200");
    assert_eq!(proxy.hits(""), 0);
}

#[test]
fn a_long_comment_hides_no_web_page() {
    let world = World::new();
    let gate = world.map("* = any, noSig").serve();
    let page = "<!DOCTYPE html><html><body>Blocked</body></html>";
    let [short, long] = [4096, 3 << 20].map(|length| format!("<?xml version='1.0'?><!--{}-->\n", "a".repeat(length)));
    for (file, start, rest, outcome) in [
        ("1/a-1.pom", &short, page, "503"),
        ("2/a-2.pom", &long, page, "503"),
        ("3/a-3.pom", &short, "", "503"),
        ("4/a-4-site.xml", &short, page, "503"),
        ("5/a-5.pom", &long, "<project/>", "200"),
        ("6/a-6.pom", &" ".repeat(5000), "<project/>", "200"),
    ] {
        world.origin.put(&format!("g/a/{file}"), format!("{start}{rest}"));
        assert_eq!(gate.outcome(&format!("g/a/{file}")), outcome, "{file}");
    }
    let (path, _) = world.publish("lib");
    world.origin.put(&format!("{path}.asc"), format!("<!--{}-->{page}", "a".repeat(4096)));
    assert_eq!(gate.outcome(&path), "503");
}
