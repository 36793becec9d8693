use super::*;

#[test]
fn it_names_the_parent_the_imports_and_the_dependencies_that_a_build_reads() {
    let entry = |name: &str, more: &str| {
        format!("<dependency><groupId>${{project.groupId}}</groupId><artifactId>{name}</artifactId>{more}</dependency>")
    };
    let managed =
        [entry("bom", "<version>${v}</version><scope>import</scope>"), entry("managed", "<version>3</version>")];
    let direct = [
        (
            "own",
            "<version> ${project.version} </version><exclusions><exclusion><artifactId>x</artifactId></exclusion></exclusions>",
        ),
        ("managed", "<scope>runtime</scope>"),
        ("test", "<version>1</version><scope>test</scope>"),
        ("optional", "<version>1</version><optional>true</optional>"),
        ("range", "<version>[1,2)</version>"),
        ("snapshot", "<version>1-SNAPSHOT</version>"),
        ("loop", "<version>${loop}</version>"),
        ("../escape", "<version>1</version>"),
        ("unstated", ""),
    ];
    let pom = format!(
        "<project><parent><groupId>g</groupId><artifactId>p</artifactId><version>1</version></parent>\
             <properties><v>2.${{project.parent.version}}</v><loop>${{loop}}${{loop}}</loop></properties>\
             <dependencyManagement><dependencies>{}</dependencies></dependencyManagement><dependencies>{}</dependencies></project>",
        managed.concat(),
        direct.map(|(name, more)| entry(name, more)).concat()
    );
    let Named { model, dependencies } = named(pom.as_bytes());
    let names = |all: Vec<Artifact>| all.iter().map(|it| it.coordinates.to_string()).collect::<Vec<_>>().join(" ");
    assert_eq!([names(model), names(dependencies)], ["g:p:pom:1 g:bom:pom:2.1", "g:own:pom:1 g:managed:pom:3"]);
}
