//! Converts Gradle's `verification-metadata.xml` into keys map lines, and notes what cannot be converted.

use super::Difference::{Broader, NotCarried};
use super::Imported;
use super::element::{Element, VerificationFile};
use crate::pure::keysmap::{self, Digest, KeysMap, Value, naming};
use crate::pure::maven::{Artifact, Coordinates};

const MAX_OTHER_VERSIONS: usize = 4;

pub fn read(text: &str, imported: &mut Imported) -> Result<(), (usize, String)> {
    let verification = VerificationFile::parse(text)?;
    let root = verification.root();
    let setting = |name| root.all("configuration").flat_map(|it| it.all(name)).next();
    if let Some(off) = setting("verify-metadata").filter(|it| !it.is_on()) {
        imported.remark(
            off.line(),
            NotCarried,
            "verify-metadata is off, so the file lacks the POMs that a gate needs; a trial run adds them",
        );
    }
    let uses_keys = setting("verify-signatures").is_some_and(Element::is_on);
    let listed =
        |list, entry| root.all("configuration").flat_map(move |it| it.all(list)).flat_map(move |it| it.all(entry));
    for key in listed("trusted-keys", "trusted-key") {
        if uses_keys {
            trusted_key(key, imported)?
        } else {
            imported.remark(key.line(), NotCarried, "verify-signatures is off, so Gradle does not use this key either")
        }
    }
    let signers = KeysMap::new(keysmap::parse("", &imported.map(), 1 << 20).rules);
    for component in root.all("components").flat_map(|it| it.all("component")) {
        component
            .all("artifact")
            .try_for_each(|artifact| file(component, artifact, uses_keys.then_some(&signers), imported))?;
    }
    listed("ignored-keys", "ignored-key").for_each(|key| ignored_key(key, "its files", imported));
    for waiver in listed("trusted-artifacts", "trust") {
        let left = waiver.scope().left_side().map(|(left, _)| left);
        let what = left.clone().unwrap_or_else(|cause| format!("some files ({cause})"));
        imported.remark(
            waiver.line(),
            NotCarried,
            &format!("<trust> waives every check for {what}; a trial run gives their digests"),
        );
        imported.offered.extend(left.map(|left| format!("{left} = any, noSig, noKey, badSig")));
    }
    imported.remarks.sort_by_key(|remark| remark.line);
    Ok(())
}

fn trusted_key(element: Element, imported: &mut Imported) -> Result<(), (usize, String)> {
    let key = element.key("id")?;
    let own = Some(element).filter(|it| !it.scope().is_empty() || it.all("trusting").next().is_none());
    for trusting in own.into_iter().chain(element.all("trusting")) {
        match trusting.scope() {
            scope if scope.is_empty() => {
                imported.remark(trusting.line(), NotCarried, &format!("{key} is trusted for no scope"))
            }
            scope => match scope.left_side() {
                Ok((left, broader)) => {
                    broader
                        .iter()
                        .for_each(|why| imported.remark(trusting.line(), Broader, &format!("{left} = {key}: {why}")));
                    imported.add(left, Value::Key(key.clone()));
                }
                Err(cause) => imported.remark(trusting.line(), NotCarried, &format!("a scope of {key}: {cause}")),
            },
        }
    }
    Ok(())
}

/// `signers` are the trusted keys, if Gradle verifies signatures.
fn file(
    component: Element,
    element: Element,
    signers: Option<&KeysMap>,
    imported: &mut Imported,
) -> Result<(), (usize, String)> {
    let group = component.needed("group")?;
    let artifact = component.needed("name")?;
    let version = component.needed("version")?;
    let name = element.needed("name")?;
    let line = element.line();
    let extension = name.rsplit_once('.').map_or("jar", |(_, extension)| extension).to_owned();
    let plain = Coordinates {
        group: group.into(),
        artifact: artifact.into(),
        extension,
        version: version.into(),
        classifier: None,
        is_timestamped_release: false,
    };
    let (coordinates, elsewhere) = places(plain, name);
    let left = naming::file(&coordinates);
    if let Err(cause) =
        keysmap::Pattern::parse(&left, 1 << 20).and_then(|_| coordinates.to_string().parse::<Artifact>())
    {
        imported.remark(line, NotCarried, &cause);
        return Ok(());
    }

    let mut values = Vec::new();
    for checksum in element.all("sha256").chain(element.all("sha512")) {
        for one in std::iter::once(checksum).chain(checksum.all("also-trust")) {
            let digest = Digest::of_hex(one.needed("value")?)
                .ok_or_else(|| (one.line(), format!("that is no {} digest", checksum.name())));
            values.push(Value::Digest(digest?));
        }
    }
    let has_checksum = !values.is_empty() || element.all("sha1").chain(element.all("md5")).next().is_some();
    if has_checksum && signers.is_some_and(|signers| !signers.matching(&coordinates).is_empty()) {
        imported.remark(
            line,
            Broader,
            &format!(
                "{coordinates}: other bytes pass if a trusted key signed them, where Gradle wants the checksum too"
            ),
        );
    }
    // With a digest, the key adds nothing. With only a weak checksum, it would be all that is checked.
    for pgp in element.all("pgp").filter(|_| signers.is_some() && values.is_empty()).collect::<Vec<_>>() {
        values.push(Value::Key(pgp.key("value")?));
        if coordinates.classifier.is_none() && coordinates.extension != "pom" && coordinates.extension != "module" {
            imported.remark(
                pgp.line(),
                Broader,
                &format!("{coordinates}: its key also covers the files with a classifier"),
            );
        }
        if has_checksum {
            imported.remark(
                pgp.line(),
                Broader,
                &format!("{coordinates}: only its key is checked, as it has no SHA-256 or SHA-512"),
            );
        }
    }
    if values.is_empty() && has_checksum {
        imported.remark(line, NotCarried, &format!("{coordinates} has no SHA-256 or SHA-512"));
    }
    for value in values {
        // A digest allows only the same bytes wherever it is listed, so it is safe to list for several coordinates.
        elsewhere
            .iter()
            .filter(|_| value.digest().is_some())
            .for_each(|it| imported.add(naming::file(it), value.clone()));
        imported.add(left.clone(), value);
    }
    element
        .all("ignored-keys")
        .flat_map(|it| it.all("ignored-key"))
        .for_each(|key| ignored_key(key, &coordinates.to_string(), imported));
    Ok(())
}

/// The coordinates that a file's name gives, and the others at which the repository may have it.
///
/// A module's metadata can list a file under any name. `a-metadata-1.0.jar` is often `a-1.0.jar`, and
/// `c-1.0-desktop.jar` under version `1.0-phone` is in the folder of another version.
fn places(main: Coordinates, name: &str) -> (Coordinates, Vec<Coordinates>) {
    let in_folder = |version: &str| {
        let folder = Coordinates { version: version.to_owned(), ..main.clone() }.folder();
        Artifact::from_path(&format!("{folder}/{name}")).map(|found| found.coordinates)
    };
    let named = in_folder(&main.version).unwrap_or_else(|| main.clone());
    if named.file_name() == name {
        return (named, Vec::new());
    }
    let rest = name.strip_prefix(&format!("{}-", main.artifact)).and_then(|rest| rest.rsplit_once('.'));
    let stem = rest.map_or("", |(stem, _)| stem);
    let versions = stem.match_indices('-').map(|(dash, _)| &stem[..dash]).chain([stem]).take(MAX_OTHER_VERSIONS);
    let mut elsewhere: Vec<_> =
        versions.filter(|it| it.starts_with(|c: char| c.is_ascii_digit())).filter_map(in_folder).collect();
    let classifier = name.split_once(&format!("-{}-", main.version)).and_then(|(_, rest)| rest.rsplit_once('.'));
    elsewhere.push(Coordinates { classifier: classifier.map(|(it, _)| it.to_owned()), ..main });
    (named, elsewhere)
}

fn ignored_key(key: Element, scope: &str, imported: &mut Imported) {
    let id = key.attribute("id").unwrap_or_default();
    let message = format!("no key can be ignored: {scope} will be blocked if {id} is revoked or its signature is bad");
    imported.remark(key.line(), NotCarried, &message);
}
