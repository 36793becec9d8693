use super::*;
use crate::pure::keysmap::parse;

/// `KEY`, `S1`, `S2` and `LONG` stand for a fingerprint and for digests.
fn imported(text: &str) -> Result<String, (usize, String)> {
    let names = [("LONG", "c".repeat(128)), ("S1", "a".repeat(64)), ("S2", "b".repeat(64)), ("KEY", "F".repeat(40))];
    let mut imported = Imported::default();
    imported.read(names.iter().fold(text.to_owned(), |text, (name, digits)| text.replace(name, digits)).as_bytes())?;
    assert!(parse("map", &imported.map(), 1 << 20).errors.is_empty());
    let remarks = imported.remarks.iter().map(|it| format!("{} {:?}: {}\n", it.line, it.kind, it.message));
    Ok(names
        .iter()
        .fold(imported.map() + &remarks.collect::<String>(), |text, (name, digits)| text.replace(digits, name)))
}

#[test]
fn gradles_scopes_and_checksums_carry_over_and_each_difference_is_named() {
    let xml = r#"<verification-metadata><configuration><verify-signatures>true</verify-signatures>
        <verify-metadata>false</verify-metadata>
        <trusted-artifacts><trust file=".*-sources[.]jar" regex="true"/></trusted-artifacts>
        <trusted-keys><trusted-key id="KEY" group="^a[.]b($|([.].*))" regex="true"><trusting group="c" name="d" version="final"/>
          <trusting group="e[.].*" name="f-.*" version="1[.]\d" regex="true"/>
          <trusting group="(g|h)" regex="true"/>
          <trusting group="i" name="j" version="1" file="j-1.jar"/></trusted-key></trusted-keys></configuration><components>
        <component group="k" name="l-android" version="1"><artifact name="l.aar"><sha256 value="S1"><also-trust value="S2"/></sha256></artifact>
          <artifact name="l-android-1-x.zip"><pgp value="KEY"/><sha512 value="LONG"/></artifact>
          <artifact name="l-android-1.pom"><sha1 value="00"/></artifact>
          <artifact name="l-android-1.jar"><pgp value="KEY"/><ignored-keys><ignored-key id="AB"/></ignored-keys></artifact></component>
        <component group="a.b" name="m" version="2"><artifact name="m-2.pom"><sha256 value="S1"/></artifact></component>
        </components></verification-metadata>"#;
    insta::assert_snapshot!(imported(xml).unwrap(), @r#"
    # Signers.

    a.b.* = 0xKEY
    c:d:*:final = 0xKEY
    e.**:f-*:*:~1[.]\d = 0xKEY
    i:j:jar:1 = 0xKEY
    k:l-android:jar:1 = 0xKEY

    # Digests.

    a.b:m:pom:2 = sha256:S1
    k:l-android:aar:1 = sha256:S1, sha256:S2
    k:l-android:zip:x:1 = sha512:LONG

    # Waived in Gradle. Each line would let any bytes pass.

    # *:*:jar:sources:* = any, noSig, noKey, badSig
    2 NotCarried: verify-metadata is off, so the file lacks the POMs that a gate needs; a trial run adds them
    3 NotCarried: <trust> waives every check for *:*:jar:sources:*; a trial run gives their digests
    6 NotCarried: a scope of 0xKEY: the regex "(g|h)" is no plain wildcard
    7 Broader: i:j:jar:1 = 0xKEY: it also covers the files with a classifier
    10 NotCarried: k:l-android:pom:1 has no SHA-256 or SHA-512
    11 Broader: k:l-android:jar:1: its key also covers the files with a classifier
    11 NotCarried: no key can be ignored: k:l-android:jar:1 will be blocked if AB is revoked or its signature is bad
    12 Broader: a.b:m:pom:2: other bytes pass if a trusted key signed them, where Gradle wants the checksum too
    "#);
}

#[test]
fn mavens_checksums_carry_over_by_their_length() {
    let text = format!(
        "# note\r\nS1  g/a/1/a-1.pom\r\nLONG *./g/a/1/a-1-x.jar\n{}  g/a/1/a-1.jar\nS2  README",
        "0".repeat(40)
    );
    insta::assert_snapshot!(imported(&text).unwrap(), @r#"
    # Digests.

    g:a:jar:x:1 = sha512:LONG
    g:a:pom:1 = sha256:S1
    4 NotCarried: "g/a/1/a-1.jar" has no SHA-256 or SHA-512
    5 NotCarried: "README" is no artifact's path
    "#);
}

#[test]
fn what_cannot_be_read_names_its_line() {
    let components = "<verification-metadata><components><component group='g' name='a' version='1'>";
    for (text, line, cause) in [
        ("S1  g/a/1/a-1.pom\nprose".to_owned(), 2, "is not a digest and a path"),
        ("\n<project/>".into(), 2, "not Gradle's"),
        (format!("{components}\n</components>"), 2, "it is not XML"),
        (format!("{components}\n\n"), 3, "it ends before"),
        (
            format!(
                "{components}\n<artifact name='a-1.jar'><sha256 value='0'/></artifact>\
                 </component></components></verification-metadata>"
            ),
            2,
            "no sha256",
        ),
    ] {
        let error = imported(&text).unwrap_err();
        assert!(error.0 == line && error.1.contains(cause), "{error:?}");
    }
}
