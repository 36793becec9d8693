//! Real files from Maven Central, with their reference verdicts.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use sequoia_openpgp::armor::{Kind, Writer};
use sequoia_openpgp::cert::raw::RawCertParser;
use sequoia_openpgp::parse::Parse;
use serde_json::Value;

use super::{Origin, Ran, World, variable};

pub struct Corpus;

impl Corpus {
    /// A file of the reference material.
    pub fn reference(name: &str) -> String {
        format!("{}/{name}", variable("TEST_REFERENCE"))
    }

    /// The files, laid out as a repository.
    pub fn folder() -> PathBuf {
        variable("TEST_CORPUS").into()
    }

    pub fn copy(project: &str, to: &Path) {
        let from = Self::reference(&format!("corpus/{project}/."));
        Ran::of(Command::new("cp").args(["-R", "--no-preserve=mode", &from]).arg(to)).exits(0);
    }

    pub fn expected() -> Vec<Value> {
        Self::rows("expected")
    }

    pub fn rows(list: &str) -> Vec<Value> {
        let lines = fs::read_to_string(Self::reference(&format!("corpus/{list}.jsonl"))).unwrap();
        lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// A world whose origin has the files, and whose key server answers as the reference run's did.
    pub fn world() -> World {
        let world = World::local();
        let folders = [Self::folder(), variable("TEST_SPRING").into(), variable("TEST_PLUGINS").into()];
        world
            .origin
            .fall_back_on(move |path| folders.iter().find_map(|it| fs::read(it.join(path)).ok()).map(Into::into));
        Self::stock(&world.keyserver);
        world.set("keys_map", &Self::reference("data/community.list"));
        world
    }

    pub fn stock(keyserver: &Origin) {
        let mut answers = HashMap::<String, Vec<u8>>::new();
        for certificate in RawCertParser::from_file(Self::reference("data/signers.gpg")).unwrap().flatten() {
            for key in certificate.keys() {
                answers.entry(key.keyid().to_hex()).or_default().extend(certificate.as_bytes());
            }
        }
        for (id, packets) in answers {
            let mut armor = Writer::new(Vec::new(), Kind::PublicKey).unwrap();
            std::io::Write::write_all(&mut armor, &packets).unwrap();
            keyserver.put(&format!("pks/{id}"), armor.finalize().unwrap());
        }
        for file in fs::read_dir(Self::reference("data/keys")).unwrap().map(|entry| entry.unwrap().path()) {
            keyserver.put(&format!("pks/{}", file.file_stem().unwrap().display()), fs::read(&file).unwrap());
        }
    }
}
