use super::*;
use crate::pure::maven::Artifact;

const KEY: &str = "0x00112233445566778899AABBCCDDEEFF00112233";

fn parsed(text: &str) -> Parsed {
    parse("team.list", text, 1 << 20)
}

fn lines(items: &[impl ToString]) -> String {
    items.iter().map(ToString::to_string).collect::<Vec<_>>().join("\n")
}

#[test]
fn left_sides_match_as_in_the_plugin() {
    for (left, matching, other) in [
        ("a.b", "A.B:x:1", "a.b.c:x:1"),
        ("a.b.*", "a.b:x:1", "a.bc:x:1"),
        ("a.b.*", "a.b.c.d:x:1", "a:x:1"),
        ("a.b*", "a.bc.d:x:1", "a.c:x:1"),
        ("*.b:batik-*", "a.b:batik-dom:1", "a.b:batik:1"),
        ("a:x*y*z", "a:xyz:1", "a:xz:1"),
        ("a::pom", "a:x:pom:1", "a:x:jar:1"),
        (":x", "q.r:x:1", "q.r:y:1"),
        ("a:x:1.0", "a:x:pom:1.0", "a:x:1.0.0"),
        ("a:x:1.0-RC1", "a:x:1.0-rc1", "a:x:1.0-cr1"),
        ("a:x:[1.0]", "a:x:1.0.0", "a:x:1.0.1"),
        ("a : x : jar : [1.0, 2)", "a:x:2-rc1", "a:x:2.0"),
        ("a:x:(,1],(2,)", "a:x:2.1", "a:x:2"),
        ("a:x:maven-plugin:*", "a:x:jar:1", "a:x:pom:1"),
        ("A :\u{a0}Xü : BUNDLE : Src : 1-RC", "a:xü:jar:src:1-rc", "a:xü:jar:src:1"),
        ("a:x:jar:sources:1", "a:x:jar:sources:1", "a:x:jar:1"),
        ("a:x:1-SNAPSHOT", "a:x:1-20240131.120000-7", "a:x:1"),
        (r"a:*:~.*-(?:SNAPSHOT|beta)", "a:x:1-20240131.120000-7", "a:x:1-beta2"),
        (r"a:*:jar:!~.*-snapshot", "a:x:1", "a:x:1-SNAPSHOT"),
        (r"a:x:~\D+", "a:x:final", "a:x:123"),
    ] {
        let map = KeysMap::new(parsed(&format!("{left} = any")).rules);
        let count = |text: &str| map.matching(&text.parse::<Artifact>().unwrap().coordinates).len();
        assert_eq!((count(matching), count(other)), (1, 0), "{left}");
    }
}

#[test]
fn the_index_finds_what_trying_every_line_does_in_the_same_order() {
    for seed in 0..200 {
        let random = &mut fastrand::Rng::with_seed(seed);
        let mut map = KeysMap::default();
        for _ in 0..random.usize(1..4) {
            let line = |_| {
                let group = random.choice(["", "a", "A.b", "a.*", "a.b*", "a.b.*", "*.b", "ab", "a.b.c", "a.*.c"]);
                format!("{}:{} = any\n", group.unwrap(), random.choice(["*", "b", "B", "x", "x*", "bx"]).unwrap())
            };
            map.extend(&KeysMap::new(parsed(&(0..seed % 40).map(line).collect::<String>()).rules));
        }
        for name in ["a:b:1", "a:bx:1", "ab:x:1", "a.b:B:1", "a.b:xy:1", "a.bc:x:1", "A.b.c:x:1", "z:x:1"] {
            let coordinates = name.parse::<Artifact>().unwrap().coordinates;
            let expected = map.rules().filter(|rule| rule.pattern.matches(&Subject::new(&coordinates)));
            let found = map.matching(&coordinates).into_iter().map(std::ptr::from_ref);
            assert!(found.eq(expected.map(std::ptr::from_ref)), "seed {seed}, {name}");
        }
    }
}

#[test]
fn values_comments_and_continuations_are_read() {
    let parsed = parsed(
        "# head\na = \\ # why\n\n  0x0011 2233\u{a0}4455 6677, \\\n # between\n !0X8899aabbccddeeff, NOSIG,\n\
         b\t=\t*\nc\nd =",
    );
    assert_eq!(lines(&parsed.errors), "");
    assert_eq!(
        lines(&parsed.rules),
        "a = 0x0011223344556677, !0x8899AABBCCDDEEFF, noSig\nb = any\nc = noSig\nd = noSig"
    );
    assert_eq!(parsed.rules.iter().map(|rule| rule.place.line).collect::<Vec<_>>(), [2, 7, 8, 9]);
    assert_eq!(parsed.warnings.len(), 2);
}

#[test]
fn errors_name_the_line_and_the_fix() {
    let text = format!(
        "a = {KEY}, \\\n  nosign\nb:c:1.0.* = any\nb = 0x1234\n{KEY}\n\
         b:c:[2,1] = any\nb:c:~a)|(b = any\nb {KEY}\nb = ,\n= any"
    );
    let parsed = parsed(&text);
    assert!(parsed.rules.is_empty());
    insta::assert_snapshot!(lines(&parsed.errors), @r#"
    team.list:2: unknown value "nosign"; did you mean noSig?
    team.list:3: the version "1.0.*" has a wildcard; write a range like [1.0,1.1) or a ~regex
    team.list:4: "0x1234" has 4 digits; write the whole fingerprint (40 or 64 digits) or at least its last 16
    team.list:5: "0x00112233445566778899AABBCCDDEEFF00112233" is a value with no artifact; end the line above with \
    team.list:6: bad version range "[2,1]": it holds no version; put the lower end first
    team.list:7: bad regex "a)|(b": unopened group
    team.list:8: "b 0x00112233445566778899AABBCCDDEEFF00112233" has a space in it; is an = or a : missing?
    team.list:9: unknown value ""; write a key as 0x..., or any, noSig, badSig or noKey, with commas between
    team.list:9: unknown value ""; write a key as 0x..., or any, noSig, badSig or noKey, with commas between
    team.list:10: nothing stands before the =; write * for every group
    "#);
}

#[test]
fn filters_select_lines_and_values() {
    let filter = |pattern, value| [Filter::new(pattern, value, 1 << 20).unwrap()];
    let mut rules = parsed(&format!("org.a = {KEY}, noSig\norg.b = noSig\ncom.org.c = {KEY}")).rules;
    Filter::apply(&mut rules, &filter(r"org\..*", None), &filter(".*", Some(Value::NoSig)));
    assert_eq!(lines(&rules), format!("org.a = {KEY}"));
}

#[test]
fn lint_accepts_a_name_that_is_not_ascii() {
    assert_eq!(lint::lint(&parsed(&format!("g:bücher = {KEY}")).rules, &[]).len(), 0);
}

#[test]
fn lint_finds_each_kind_of_slip() {
    let text = format!(
        "a = {KEY}\nA = {KEY}\nb = 0x0011223344556677\nc/d = {KEY}\ne:f:test-jar = {KEY}\ng = noSig\nh:i:1 = noKey"
    );
    insta::assert_snapshot!(lines(&lint::lint(&parsed(&text).rules, &[])), @r#"
    team.list:2: duplicate: 0x00112233445566778899AABBCCDDEEFF00112233 is already listed for A at team.list:1
    team.list:3: short key ID: 0x0011223344556677 can be forged; write the whole fingerprint
    team.list:4: this line can never match: "c/d" has a character that no repository path has
    team.list:5: this line can never match: "test-jar" is read as a version; add :* after it to make it a packaging
    team.list:6: broad exception: noSig covers a whole group; name one artifact and version
    "#);
}

#[test]
fn a_map_that_would_outgrow_its_text_is_an_error_that_names_the_place() {
    let (regex, range) = ("a:b:~\\w{9} = any\n", format!("a:b:[{}] = any\n", "1.".repeat(2000)));
    for (text, message) in [
        ("a\n".repeat(300_000), "too many"),
        (format!("a = {}", "*,".repeat(2_000_000)), "too many values"),
        (regex.repeat(100), "too many"),
        (range.repeat(700), "too many"),
        ("=\n".repeat(5000), "too many"),
        ("a".repeat(5000), "longer than 4,096"),
    ] {
        let errors = parsed(&text).errors;
        assert!(errors.len() < 1010 && errors.last().unwrap().message.contains(message), "{}", &text[..9]);
    }
}

#[test]
fn digests_are_checked_for_their_form_their_breadth_and_the_plugin() {
    let digest = "ab".repeat(32);
    let parsed = parsed(&format!(
        "a = sha256:12\na = sha1:{digest}\na = {digest}\na = any@{KEY}\n\
         sha256:{digest}\na = sha256:{digest}\na:b:jar:x:1 = badSig@sha256:{digest}"
    ));
    let (rejected, broader) = lint::for_plugin(&parsed.rules);
    let all = [parsed.errors, lint::lint(&parsed.rules, &[]), rejected, broader].concat();
    insta::assert_snapshot!(lines(&all).replace(&digest, "HEX").replace(KEY, "KEY"), @r#"
    team.list:1: "12" is not a SHA-256 digest of 64 hexadecimal digits
    team.list:2: unknown value "sha1:HEX"; a digest is sha256:HEX or sha512:HEX
    team.list:3: unknown value "HEX"; start a digest with sha256:, or a key with 0x
    team.list:4: "any@KEY" is not like VALUE@sha256:HEX
    team.list:5: "sha256:HEX" is a value with no artifact; end the line above with \
    team.list:6: broad digest: other files under a get digest-mismatch; name one version
    team.list:6: the plugin rejects a map that has the value sha256:HEX
    team.list:7: the plugin rejects a map that has the value badSig@sha256:HEX
    team.list:7: the plugin reads only the group and the artifact of a line with five fields
    "#);
}

#[test]
fn a_diff_has_only_the_values_that_differ_with_their_comments() {
    let old = parsed(&format!("a = {KEY}, noSig\nb = any # gone\nc:d = noKey")).rules;
    let new = parsed(&format!("C : d = noKey # moved\nA = {KEY}, \\ # first\n # alone\n badSig # second")).rules;
    let [old, new] = [old, new].map(KeysMap::new);
    let written = |rules: Vec<Rule>| rules.iter().map(Rule::written).collect::<Vec<_>>();
    assert_eq!(written(lacking(&new, &old)), ["A = badSig # first; second"]);
    assert_eq!(written(lacking(&old, &new)), ["a = noSig", "b = any # gone"]);
}

#[test]
fn a_diff_is_the_same_wherever_the_lines_stand() {
    for seed in 0..500 {
        let random = &mut fastrand::Rng::with_seed(seed);
        let all = ["a = any", "a = noSig", "b = any", "c = any"];
        let [old, new] = [(); 2].map(|()| Vec::from_iter((0..random.usize(..6)).map(|_| all[random.usize(..4)])));
        let expected: Vec<_> = new.iter().filter(|line| !old.contains(line)).collect();
        let map = |lines: &[&str]| KeysMap::new(parsed(&lines.join("\n")).rules);
        assert_eq!(lines(&lacking(&map(&new), &map(&old))), lines(&expected), "{old:?} to {new:?}");
    }
}

#[test]
fn a_line_counts_for_its_teams_and_to_the_end_of_its_day() {
    let parsed = parse(
        "map",
        "g = any, UNTIL: 2027-01-31, for:Search, for:a\ng = noSig, until:2027-01-31T14:00:00+01:00",
        1 << 20,
    );
    let map = KeysMap::new(parsed.rules);
    let written = Vec::from_iter(map.rules().map(Rule::to_string));
    assert_eq!(written, ["g = any, for:a, for:search, until:2027-01-31", "g = noSig, until:2027-01-31T13:00:00Z"]);
    for (team, now, expected) in [
        (Some("search"), "2027-01-31T12:59:59Z", 2),
        (Some("search"), "2027-01-31T23:59:59Z", 1),
        (Some("search"), "2027-02-01T00:00:00Z", 0),
        (Some("other"), "2027-01-01", 1),
        (None, "2027-01-01", 1),
    ] {
        let team = team.map(|team| team.parse().unwrap());
        let view = map.for_team(team.as_ref()).at(Time::typed(now, Time(0)).unwrap());
        assert_eq!(view.rules().count(), expected, "{team:?} {now}");
    }
}

#[test]
fn a_condition_that_is_mistyped_or_alone_is_an_error() {
    for (text, cause) in [
        ("g = for:a, until:2027-01-31", "only limit a line"),
        ("g = any, until:2027-02-30", "is no date"),
        ("g = any, until:2027-01-31T14:00", "is no date"),
        ("g = any, until:30d", "is no date"),
        ("g = any, until:2027-01-31, until:2028-01-31", "only one until"),
        ("g = any, for:", "no team's name"),
        ("g = any, for:a until:2027-01-31", "no team's name"),
        ("g = any\nfor:a", "a value with no artifact"),
    ] {
        let errors = parse("map", text, 1 << 20).errors;
        assert!(errors.first().is_some_and(|error| error.message.contains(cause)), "{text}: {errors:?}");
    }
}

#[test]
fn a_condition_without_its_comma_is_an_error() {
    for condition in ["until:2020-01-01", "for:search"] {
        let errors = parse("map", &format!("g = sigstore:https://x.example|me {condition}"), 0).errors;
        assert!(errors[0].message.contains("needs a comma"), "{errors:?}");
    }
}
