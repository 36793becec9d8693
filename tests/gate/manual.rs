//! The manual names only tests and files that exist.

use std::path::{Path, PathBuf};

use regex::Regex;

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn read(file: impl AsRef<Path>) -> String {
    std::fs::read_to_string(root().join(file)).unwrap()
}

#[test]
fn each_promise_names_a_test_that_exists() {
    let (manual, named) = (read("docs/security.md"), Regex::new(r"`(\w+)::(\w+)`( [†‡])?").unwrap());
    let promises: Vec<_> =
        manual.split("| Promise | Test |").nth(1).unwrap().lines().skip(2).take_while(|it| !it.is_empty()).collect();
    assert!(promises.len() > 20 && promises.iter().all(|promise| named.is_match(promise)));
    for test in named.captures_iter(&manual) {
        let file = match test.get(3).map(|mark| mark.as_str()) {
            None => format!("tests/gate/{}.rs", &test[1]),
            Some(" †") => format!("tests/acceptance/{}.rs", &test[1]),
            Some(_) => match &test[1] {
                "gate" => "src/gate/tests.rs".into(),
                "cooling_off" => "src/gate/tests/cooling_off.rs".into(),
                "prefetch" => "src/gate/prefetch/tests.rs".into(),
                pure => format!("src/pure/{pure}/tests.rs"),
            },
        };
        assert!(read(&file).contains(&format!("#[test]\nfn {}()", &test[2])), "{file} has no test {}", &test[2]);
    }
}

#[test]
fn each_link_leads_to_a_file_and_a_heading() {
    let pages = std::fs::read_dir(root().join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages: Vec<PathBuf> = pages
        .filter(|page| page.extension().unwrap() == "md")
        .chain(["README.md", "CONTRIBUTING.md", "SECURITY.md"].map(|page| root().join(page)))
        .collect();
    let link = Regex::new(r"\]\(([^):#]*)(?:#([^)]*))?\)").unwrap();
    let anchor = |heading: &str| {
        heading
            .to_lowercase()
            .replace(|c: char| !c.is_alphanumeric() && !" -_".contains(c), "")
            .trim()
            .replace(' ', "-")
    };
    for page in pages {
        for found in link.captures_iter(&read(&page)) {
            let target = if found[1].is_empty() { page.clone() } else { page.with_file_name(&found[1]) };
            let has = |wanted: regex::Match| {
                read(&target).lines().any(|line| line.starts_with('#') && anchor(line) == wanted.as_str())
            };
            assert!(target.exists() && found.get(2).is_none_or(has), "{}: {}", page.display(), &found[0]);
        }
    }
}

#[test]
fn each_source_path_in_the_architecture_exists() {
    let (page, path) = (read("docs/architecture.md"), Regex::new(r"`((?:pure|io|gate|http|cli)/[\w/.]*)`").unwrap());
    let paths: Vec<_> = path.captures_iter(&page).map(|found| root().join("src").join(&found[1])).collect();
    assert!(paths.len() > 20);
    assert_eq!(Vec::from_iter(paths.iter().filter(|path| !path.exists())), Vec::<&PathBuf>::new());
}
