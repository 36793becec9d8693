//! Checks the imports of the source against the layers and parts of `docs/architecture.md`.

use std::collections::BTreeSet;
use std::path::Path;

use regex::Regex;

const LAYERS: [&str; 5] = ["pure", "io", "gate", "http", "cli"];
#[rustfmt::skip]
const GATE_PARTS: [&str; 12] = [
    "services", "invalidation", "usage", "maps", "verifier", "metadata", "artifacts", "prefetch", "cache", "review",
    "notify", "background",
];

/// The modules of the program, like `io::net::endpoint`, each with its code without comments and tests.
fn modules() -> Vec<(String, String)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let files = walkdir::WalkDir::new(&root).min_depth(2).into_iter().map(|entry| entry.unwrap().into_path());
    let module = |file: std::path::PathBuf| {
        let name = file.strip_prefix(&root).unwrap().to_str()?.strip_suffix(".rs")?.replace('/', "::");
        let text = std::fs::read_to_string(&file).unwrap();
        let code =
            text.split("#[cfg(test)]\nmod tests {").next()?.lines().filter(|line| !line.trim().starts_with("//"));
        (!name.contains("::tests")).then(|| (name, code.collect::<Vec<_>>().join("\n")))
    };
    files.filter_map(module).collect()
}

/// Who imports whom, among the parts that `name_of` and `import` give.
fn imports(name_of: impl Fn(&str) -> String, import: &str) -> BTreeSet<(String, String)> {
    let (import, mut found) = (Regex::new(import).unwrap(), BTreeSet::new());
    for (module, code) in modules() {
        found.extend(import.captures_iter(&code).map(|it| (name_of(&module), it[1].to_owned())));
    }
    found.retain(|(from, to)| from != to);
    assert!(found.len() > 3, "the imports were not found");
    found
}

/// The imports that lie on a cycle: what is left after repeatedly removing each part with no import or no importer.
fn cycles(mut imports: BTreeSet<(String, String)>) -> BTreeSet<(String, String)> {
    let (importers, imported): (BTreeSet<_>, BTreeSet<_>) = imports.iter().cloned().unzip();
    let before = imports.len();
    imports.retain(|(from, to)| imported.contains(from) && importers.contains(to));
    if imports.len() == before { imports } else { cycles(imports) }
}

#[test]
fn no_layer_imports_a_later_one() {
    let rank = |layer: &str| LAYERS.iter().position(|known| *known == layer).unwrap();
    for (from, to) in imports(|module| module.split("::").next().unwrap().into(), r"crate::\{?(\w+)") {
        assert!(rank(&to) < rank(&from), "{from} imports {to}");
    }
}

/// `super::` and `crate::gate::` paths of a module of the gate, resolved to the part that each names.
fn gate_parts_named(module: &str, code: &str) -> Vec<String> {
    let depth = module.trim_end_matches("::mod").matches("::").count();
    let path = Regex::new(&format!(r"(?:crate::gate::|[^:](?:super::){{{depth}}})(\{{[^;]*\}}|\w+)")).unwrap();
    let first_names = Regex::new(r"(?:^\{?|,)\s*(\w+)").unwrap();
    let paths: Vec<String> = path.captures_iter(code).map(|found| found[1].to_owned()).collect();
    paths.iter().flat_map(|path| first_names.captures_iter(path)).map(|name| name[1].to_owned()).collect()
}

#[test]
fn a_part_of_the_gate_imports_only_earlier_parts() {
    let rank = |part: &str| GATE_PARTS.iter().position(|known| *known == part);
    let mut imports = 0;
    for (module, code) in modules() {
        let Some(part) = module.strip_prefix("gate::").and_then(|rest| rest.split("::").next()) else { continue };
        if part == "mod" {
            continue;
        }
        assert!(rank(part).is_some(), "{module} is in no part of GATE_PARTS");
        for name in gate_parts_named(&module, &code) {
            assert!(name != "Gate" || part == "background", "{module} takes the whole gate");
            assert!(rank(&name) <= rank(part), "{module} imports {name}");
            imports += usize::from(rank(&name).is_some());
        }
        assert!(!code.contains("impl Gate"), "{module} adds methods to Gate");
    }
    assert!(imports > 20, "the imports were not found");
}

#[test]
fn the_pure_layer_has_no_io_and_no_clock() {
    let parts = r"\bstd::(\{[^}]*\b)?(fs|env|net|os|process|thread|path)\b|\b(tokio|tracing|reqwest|hyper|fastrand)::";
    let calls = r"::now\b|\.elapsed\(|\b(stdin|stdout|stderr|from_file|e?println!|e?print!)\(";
    let impure = Regex::new(&format!("{parts}|{calls}")).unwrap();
    let (pure, others): (Vec<_>, Vec<_>) = modules().into_iter().partition(|(name, _)| name.starts_with("pure::"));
    assert!(pure.len() > 20 && others.iter().filter(|(_, code)| impure.is_match(code)).count() > 20);
    for (name, code) in pure {
        assert_eq!(impure.find(&code).map(|found| found.as_str()), None, "{name}");
    }
}

#[test]
fn modules_do_not_import_each_other_in_a_circle() {
    let room = |module: &str| module.split("::").take(2).collect::<Vec<_>>().join("::");
    assert_eq!(cycles(imports(room, r"crate::((?:pure|io|http|cli)::\w+)")), BTreeSet::new());

    let (sibling, mut siblings) = (Regex::new(r"\bsuper::([a-z_]+)::").unwrap(), BTreeSet::new());
    for (module, code) in modules().into_iter().filter(|(module, _)| !module.ends_with("::mod")) {
        let folder = module.rsplit_once("::").unwrap().0;
        siblings.extend(sibling.captures_iter(&code).map(|it| (module.clone(), format!("{folder}::{}", &it[1]))));
    }
    assert!(siblings.len() > 10);
    assert_eq!(cycles(siblings), BTreeSet::new());
}
