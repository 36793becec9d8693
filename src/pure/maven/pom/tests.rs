use std::sync::Arc;

use super::*;
use crate::pure::maven::Artifact;

fn entry(name: &str, more: &str) -> String {
    format!("<dependency><groupId>${{project.groupId}}</groupId><artifactId>{name}</artifactId>{more}</dependency>")
}

fn version(version: &str) -> String {
    format!("<version>{version}</version>")
}

fn parent(name: &str) -> String {
    format!("<parent><groupId>g</groupId><artifactId>{name}</artifactId><version>1</version></parent>")
}

fn needs(entries: &[String]) -> String {
    format!("<dependencies>{}</dependencies>", entries.concat())
}

fn manages(entries: &[String]) -> String {
    format!("<dependencyManagement>{}</dependencyManagement>", needs(entries))
}

fn import(name: &str, number: &str) -> String {
    entry(name, &(version(number) + "<scope>import</scope>"))
}

/// What the first of these POMs names, given the rest, as `lacking; dependencies`.
fn names(poms: &[(&str, String)]) -> String {
    let known = |wanted: &Artifact| {
        let (_, body) = poms.iter().find(|(name, _)| *name == wanted.coordinates.artifact)?;
        Pom::read(format!("<project><groupId>g</groupId>{body}</project>").as_bytes()).map(Arc::new)
    };
    let found = named(&format!("g:{}:pom:1", poms[0].0).parse().unwrap(), &Exclusions::default(), &known);
    let name = |it: &Artifact| format!("{}:{}", it.coordinates.artifact, it.coordinates.version);
    let dependencies: Vec<_> = found.dependencies.iter().map(|(pom, _)| name(pom)).collect();
    format!("{}; {}", found.lacking.iter().map(name).collect::<Vec<_>>().join(" "), dependencies.join(" "))
}

#[test]
fn alone_it_names_the_parent_the_imports_and_the_dependencies_that_a_build_reads() {
    let exclusion = "<exclusions><exclusion><artifactId>x</artifactId></exclusion></exclusions>";
    let direct = [
        entry("own", &(version(" ${project.version} ") + exclusion)),
        entry("managed", "<scope>runtime</scope>"),
        entry("old", &version("${pom.version}.${parent.version}")),
        entry("test", "<version>1</version><scope>test</scope>"),
        entry("optional", "<version>1</version><optional>true</optional>"),
        entry("range", &version("[1,2)")),
        entry("snapshot", &version("1-SNAPSHOT")),
        entry("loop", &version("${loop}")),
        entry("../escape", &version("1")),
        entry("unstated", ""),
    ];
    let properties = "<properties><v>2.${project.parent.version}</v><loop>${loop}${loop}</loop></properties>";
    let managed = manages(&[import("bom", "${v}"), entry("managed", &version("3"))]);
    let app = parent("p") + properties + &managed + &needs(&direct);
    assert_eq!(names(&[("app", app)]), "p:1 bom:2.1; own:1 managed:3 old:1.1");
}

#[test]
fn parents_give_properties_versions_scopes_and_dependencies_and_the_child_wins() {
    let direct =
        [entry("a", ""), entry("b", &version("${b}")), entry("tool", &version("1")), entry("c", &version("9"))];
    let app = parent("p") + "<properties><a>2</a></properties>" + &needs(&direct);
    let managed = [
        entry("a", &(version("7") + "<type>test-jar</type>")),
        entry("a", &version("${a}")),
        entry("tool", "<scope>test</scope>"),
    ];
    let inherited = needs(&[entry("c", &version("1")), entry("d", &version("4"))]);
    let p = parent("top") + "<properties><a>1</a></properties>" + &manages(&managed) + &inherited;
    let poms = [("app", app), ("p", p), ("top", "<properties><b>3</b></properties>".into())];
    assert_eq!(names(&poms[..1]), "p:1; tool:1 c:9");
    assert_eq!(names(&poms[..2]), "top:1; a:2 c:9 d:4");
    assert_eq!(names(&poms), "; a:2 b:3 c:9 d:4");
}

#[test]
fn a_bom_manages_with_its_own_properties_after_the_parents_and_the_boms_before_it() {
    let direct = needs(&["a", "b", "c"].map(|name| entry(name, "")));
    let app = parent("p") + "<properties><v>0</v></properties>" + &manages(&[import("first", "1")]) + &direct;
    let p = manages(&[import("first", "5"), import("second", "1"), entry("a", &version("1"))]);
    let bom = |v: &str, names: &[&str]| {
        let entries: Vec<_> = names.iter().map(|name| entry(name, &version("${v}"))).collect();
        format!("<properties><v>{v}</v></properties>{}", manages(&entries))
    };
    let poms = [("app", app), ("p", p), ("first", bom("2", &["a", "b"])), ("second", bom("3", &["b", "c"]))];
    assert_eq!(names(&poms[..2]), "first:1 second:1; a:1");
    assert_eq!(names(&poms), "; a:1 b:2 c:3");
}

#[test]
fn circles_end_and_the_work_is_bounded_whatever_is_known() {
    let circle = parent("app") + &manages(&[import("app", "1")]) + &needs(&[entry("a", &version("1"))]);
    assert_eq!(names(&[("app", circle)]), "; a:1");

    let imports: Vec<_> = (0..1000).map(|index| import(&format!("bom{index}"), "${project.artifactId}")).collect();
    let text = format!("<project><artifactId>x</artifactId>{}{}</project>", parent("p"), manages(&imports));
    let (pom, asked) = (Arc::new(Pom::read(text.as_bytes()).unwrap()), std::cell::Cell::new(0));
    named(&"g:app:pom:1".parse().unwrap(), &Exclusions::default(), &|_| {
        asked.set(asked.get() + 1);
        Some(pom.clone())
    });
    assert!((MAX_NAMED..2 * MAX_NAMED).contains(&asked.get()), "{asked:?}");
}
