//! What is served for an allowed file, and how fetches are shared.

use std::io::Write;
use std::net::TcpStream;

use rustix::process::Signal;

use crate::support::{Answer, World, assert_has, digest, eventually, sha256};

#[test]
fn small_and_large_files_support_head_ranges_and_conditions() {
    let world = World::new();
    let gate = world.serve();
    for size in [100, 9_000_000] {
        let (path, bytes) = world.publish_sized(&format!("lib{size}"), size);
        world.origin.date(&path, "Sat, 01 Jun 2024 12:00:00 GMT");
        let (whole, with) = (gate.get(&path), |name, value: &str| Answer::to(gate.request(&path).header(name, value)));
        assert!(whole.body == bytes);
        assert_eq!(whole.header("x-checksum-sha1"), digest::<sha1::Sha1>(&bytes));
        assert_eq!(whole.header("x-checksum-sha256"), sha256(&bytes));
        let head = gate.raw("HEAD", &format!("/maven2/{path}"), "");
        assert_eq!((head.status, head.header("content-length"), head.body.len()), (200, size.to_string().as_str(), 0));

        for (range, part) in [("10-19", 10..20), ("-7", size - 7..size), ("33-", 33..size), ("5-99999999999", 5..size)]
        {
            let answer = with("range", &format!("bytes={range}"));
            assert_eq!(answer.header("content-range"), format!("bytes {}-{}/{size}", part.start, part.end - 1));
            assert!(answer.status == 206 && answer.body == bytes[part]);
        }
        assert_eq!(with("range", &format!("bytes={size}-")).status, 416);
        assert!(with("range", "bytes=0-1,5-6").body == bytes);
        assert!(
            Answer::to(gate.request(&path).header("range", "bytes=0-1").header("if-range", "\"other\"")).body == bytes
        );
        assert_eq!(with("if-none-match", whole.header("etag")).status, 304);
        assert_eq!(with("if-modified-since", "Sat, 01 Jun 2024 12:00:00 GMT").status, 304);
        assert_eq!(with("if-modified-since", "Sat, 01 Jun 2024 11:59:59 GMT").status, 200);
        assert_eq!((with("if-none-match", "\"other\"").status, with("if-match", "\"other\"").status), (200, 412));
        assert_eq!(world.origin.hits(&path), 1);
    }
}

#[test]
fn last_modified_is_upstreams_and_never_in_the_future() {
    let world = World::new();
    let [dated, garbled, undated, future] = ["a", "b", "c", "d"].map(|name| world.publish(name).0);
    world.origin.date(&dated, "Saturday, 01-Jun-24 12:00:00 GMT");
    world.origin.date(&garbled, "yesterday");
    world.origin.date(&future, "Fri, 31 Dec 9999 23:59:59 GMT");
    for _fetched_then_stored in 0..2 {
        let gate = world.serve();
        let answers = [&dated, &garbled, &undated, &future].map(|path| gate.get(path));
        assert!(answers.iter().all(|answer| answer.status == 200));
        let [dated, garbled, undated, future] = answers.each_ref().map(|answer| answer.header("last-modified"));
        assert_eq!([dated, garbled, undated], ["Sat, 01 Jun 2024 12:00:00 GMT", "", ""]);
        assert!(httpdate::parse_http_date(future).unwrap() <= std::time::SystemTime::now());
    }
    assert_eq!(world.origin.hits(&dated), 1);
}

/// Guards the `sendfile` path in `src/http/socket.rs`. If hyper ever copies a body before it writes it, the client gets
/// the placeholder's zeros in place of the file, and this fails.
#[test]
fn pipelined_large_files_arrive_whole_and_in_order() {
    let world = World::new();
    let ((first, first_bytes), (second, second_bytes)) =
        (world.publish_sized("a", 5_000_000), world.publish_sized("b", 300_000));
    let gate = world.serve();
    let mut stream = TcpStream::connect(gate.address()).unwrap();
    write!(stream, "GET /maven2/{first} HTTP/1.1\r\n\r\nGET /maven2/{second} HTTP/1.1\r\nConnection: close\r\n\r\n")
        .unwrap();
    let mut all = Vec::new();
    std::io::Read::read_to_end(&mut stream, &mut all).unwrap();
    let body = all.windows(4).position(|four| four == b"\r\n\r\n").unwrap() + 4;
    assert!(all[body..].starts_with(&[&first_bytes[..], b"HTTP/1.1 200"].concat()) && all.ends_with(&second_bytes));
}

#[test]
fn checksums_are_computed_and_the_signature_is_the_stored_one() {
    let world = World::new();
    let (path, bytes) = world.publish("lib");
    let signature = world.signer.sign(&bytes);
    world.origin.put(&format!("{path}.asc"), signature.clone());
    world.origin.put(&format!("{path}.sha1"), "a lie");
    let gate = world.serve();
    let sha1 = digest::<sha1::Sha1>(&bytes);
    for (suffix, expected) in [
        ("sha1", sha1.clone()),
        ("sha", sha1),
        ("md5", digest::<md5::Md5>(&bytes)),
        ("sha256", sha256(&bytes)),
        ("sha512", digest::<sha2::Sha512>(&bytes)),
        ("asc", String::from_utf8(signature.clone()).unwrap()),
        ("pgp", String::from_utf8(signature.clone()).unwrap()),
        ("asc.sha1", digest::<sha1::Sha1>(&signature)),
    ] {
        assert_eq!(gate.get(&format!("{path}.{suffix}")).text(), expected, "{suffix}");
    }
    assert_eq!(world.origin.hits(""), 2);
}

#[test]
fn concurrent_requests_share_one_fetch_that_asks_for_file_and_signature_at_once() {
    let world = World::new();
    let (path, bytes) = world.publish("lib");
    let (gate, release) = (world.serve(), world.origin.hold(""));
    std::thread::scope(|scope| {
        let requests: Vec<_> = (0..12).map(|_| scope.spawn(|| gate.get(&path).body)).collect();
        eventually("both are asked for", || world.origin.hits(".jar") == 1 && world.origin.hits(".asc") == 1);
        eventually("all clients wait", || gate.metric("sealgate_connections") >= 13.0);
        release.cancel();
        assert!(requests.into_iter().all(|request| request.join().unwrap() == bytes));
    });
    assert_eq!((world.origin.hits(""), world.keyserver.hits("")), (2, 1));
}

#[test]
fn a_fetch_goes_on_after_its_client_has_left() {
    let world = World::new();
    let (path, bytes) = world.publish("lib");
    let (gate, release) = (world.serve(), world.origin.hold(".jar"));
    let mut client = TcpStream::connect(gate.address()).unwrap();
    write!(client, "GET /maven2/{path} HTTP/1.1\r\n\r\n").unwrap();
    eventually("the fetch starts", || world.origin.hits(".jar") == 1);
    drop(client);
    eventually("the gate sees the client leave", || gate.metric("sealgate_connections") == 1.0);
    release.cancel();
    eventually("the file is stored", || world.blob(&bytes).exists());
    assert_eq!((gate.get(&path).body, world.origin.hits(".jar")), (bytes, 1));
}

#[test]
fn a_graceful_shutdown_finishes_the_requests_under_way() {
    let world = World::new();
    let (path, bytes) = world.publish("lib");
    let (mut gate, release) = (world.serve(), world.origin.hold(".jar"));
    std::thread::scope(|scope| {
        let request = scope.spawn(|| gate.get(&path));
        eventually("the fetch starts", || world.origin.hits(".jar") == 1);
        gate.signal(Signal::TERM);
        eventually("the listener closes", || TcpStream::connect(gate.address()).is_err());
        release.cancel();
        assert_eq!(request.join().unwrap().body, bytes);
    });
    assert!(gate.wait().success());
}

#[test]
fn only_get_and_head_are_served() {
    let world = World::new();
    let answer = world.serve().raw("PUT", &format!("/maven2/{}", world.publish("lib").0), "");
    assert_eq!((answer.status, answer.header("allow"), world.origin.hits("")), (405, "GET, HEAD", 0));
    assert_has(&answer.phrase, "only GET and HEAD");
}

#[test]
fn a_weak_tag_satisfies_only_if_none_match_and_a_list_may_take_several_lines() {
    let world = World::new();
    let (gate, (path, _)) = (world.serve(), world.publish("lib"));
    let etag = gate.get(&path).header("etag").to_owned();
    for (headers, status) in [
        (format!("If-Match: W/{etag}"), 412),
        (format!("If-Match: \"other\"\r\nIf-Match: {etag}"), 200),
        (format!("If-None-Match: \"other\"\r\nIf-None-Match: W/{etag}"), 304),
        ("Range: Bytes=0-1".into(), 206),
    ] {
        assert_eq!(gate.raw("GET", &format!("/maven2/{path}"), &format!("{headers}\r\n")).status, status, "{headers}");
    }
}
