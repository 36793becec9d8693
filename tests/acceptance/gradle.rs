//! The init script leaves a Gradle build no way around the gate, and breaks no valid build.

use std::process::Command;
use std::time::Duration;

use crate::support::{Origin, Ran, Server, World, assert_has, eventually, variable, versions_in, zip};

const VERSIONS: [&str; 4] = ["4.4.1", "7.6.4", "8.8", "9.3.1"];
const SCRIPT: &str = include_str!("../../examples/gradle/init.gradle");
const RESOLVE: &str = "def resolved = project.files(configurations.create('lib'))
    tasks.create('resolve').doLast { resolved.each { println it.name } }";

/// Debian's Gradle, or one that `.ci/setup` or `scripts/interop` has installed. Each runs on the `java` of the `PATH`.
fn program(version: &str) -> String {
    if version == VERSIONS[0] { "gradle".into() } else { format!("{}/{version}/bin/gradle", variable("TEST_GRADLES")) }
}

fn arguments(world: &World) -> [String; 5] {
    ["--no-daemon", "-g", "home", &format!("-Dmaven.repo.local={}/m2", world.folder().display()), "resolve"]
        .map(Into::into)
}

fn install_script(world: &World, gate: &Server) {
    world.write("home/init.d/00-sealgate.gradle", SCRIPT.replace("http://127.0.0.1:8080/maven2/", &gate.url));
}

/// Runs the task `resolve` of the build in the world's folder.
pub fn resolve(world: &World, gate: &Server) -> Ran {
    install_script(world, gate);
    Ran::of(Command::new(program(VERSIONS[0])).current_dir(world.folder()).args(arguments(world)))
}

/// A build whose own repository, `$REPOSITORY` at `$ADDRESS`, it must never reach.
struct Build {
    world: World,
    bypass: Origin,
    version: &'static str,
}

impl Build {
    fn new(version: &'static str) -> Self {
        let world = World::local();
        let modules =
            ["settings", "script", "applied", "part", "logic", "init", "lib"].map(|name| ("org.example", name, "1"));
        let others = [("org.example", "lib", "1 b"), ("org.example.tool", "org.example.tool.gradle.plugin", "1")];
        for (group, name, version) in modules.into_iter().chain(others) {
            let stem = format!("{}/{name}/{version}/{name}-{version}", group.replace('.', "/")).replace(' ', "%20");
            let pom = format!(
                "<project><groupId>{group}</groupId><artifactId>{name}</artifactId><version>{version}</version></project>"
            );
            let jar = zip(
                &format!("META-INF/gradle-plugins/{group}.properties"),
                "implementation-class=org.gradle.api.plugins.BasePlugin",
            );
            world.origin.publish(&format!("{stem}.pom"), pom.as_bytes(), &world.signer);
            world.origin.publish(&format!("{stem}.jar"), &jar, &world.signer);
        }
        world.map("* = any").write("settings.gradle", "");
        Self { world, bypass: Origin::new(), version }
    }

    fn write(&self, name: &str, text: &str) -> &Self {
        let insecure = if self.version < "6" { "" } else { "; allowInsecureProtocol = true" };
        let text =
            text.replace("$REPOSITORY", "maven { $URL }").replace("$URL", &format!("url = '$ADDRESS'{insecure}"));
        self.world.write(name, text.replace("$ADDRESS", &self.bypass.url).replace("$RESOLVE", RESOLVE));
        self
    }

    /// Defines `query(dependencies, NAME)`, which prints the name of that module's POM and fires no `beforeResolve`.
    fn query(&self) -> String {
        let module = if self.version < "5" {
            "forComponents(org.gradle.internal.component.external.model.DefaultModuleComponentIdentifier
                .newId('org.example', name, '1'))"
        } else {
            "forModule('org.example', name, '1')"
        };
        format!(
            "def query = {{ handler, name ->
                def found = handler.createArtifactResolutionQuery().{module}
                    .withArtifacts(MavenModule, MavenPomArtifact).execute().resolvedComponents
                println found.collectMany {{ it.getArtifacts(MavenPomArtifact) }}*.file*.name
            }}"
        )
    }

    /// Builds with the script in `init.d`, for a server.
    fn through(&self, gate: &Server, more: &[&str]) -> Ran {
        install_script(&self.world, gate);
        Ran::of(
            Command::new(program(self.version))
                .current_dir(self.world.folder())
                .args(arguments(&self.world))
                .args(more),
        )
    }

    /// Builds under `sealgate run`.
    fn run(&self, flags: &[&str], more: &[&str]) -> Ran {
        let mut command = self.world.command(&[&["run"], flags, &["--", &program(self.version)]].concat());
        Ran::of(command.args(arguments(&self.world)).args(more).env("PATH", std::env::var("PATH").unwrap()))
    }
}

fn with_each_gradle(since: &str, case: impl Fn(&Build)) {
    for build in
        versions_in("TEST_GRADLE_VERSIONS", &VERSIONS).into_iter().filter(|version| *version >= since).map(Build::new)
    {
        println!("Gradle {}", build.version);
        case(&build);
    }
}

#[test]
fn every_place_that_declares_a_repository_goes_through_the_gate() {
    with_each_gradle("4", |build| {
        let buildscript = |name: &str| {
            format!(
                "buildscript {{ repositories {{ $REPOSITORY }}; dependencies {{ classpath 'org.example:{name}:1' }} }}"
            )
        };
        let root = "plugins { id 'org.example.tool' version '1' apply false }
            apply from: 'applied.gradle'
            repositories { clear(); ivy { $URL }; maven { name = 'sealgate'; $URL; artifactUrls '$ADDRESS' } }
            repositories.each { it.url = '$ADDRESS' }
            $RESOLVE
            dependencies { lib 'org.example:lib:1 b' }";
        let part = "repositories { mavenLocal() }; configurations { lib }
            dependencies { lib 'org.example:part:1' }; configurations.lib.files";
        build
            .write(
                "settings.gradle",
                &format!(
                    "pluginManagement {{ repositories {{ $REPOSITORY }} }}\n{}\ninclude 'part'",
                    buildscript("settings")
                ),
            )
            .write("build.gradle", &format!("{}\n{root}", buildscript("script")))
            .write("applied.gradle", &buildscript("applied"))
            .write("part/build.gradle", part)
            .write(
                "buildSrc/build.gradle",
                "repositories { $REPOSITORY }; dependencies { runtimeOnly 'org.example:logic:1' }",
            )
            .write("home/init.d/team.gradle", &buildscript("init").replace("buildscript", "initscript"));
        let jars = || build.world.report(&["--artifact", "*:*:jar", "--by-file"]);
        assert_has(&build.run(&[], &[]).exits(0).out, "lib-1 b.jar");
        assert_eq!((build.bypass.hits(""), jars().len()), (0, 8));
        let gate = build.world.serve();
        assert_has(&build.through(&gate, &[]).exits(0).out, "lib-1 b.jar");
        gate.stop();
        assert!(build.bypass.hits("") == 0 && jars().iter().all(|jar| jar["clients"].as_array().unwrap().len() == 2));
    });
}

#[test]
fn the_gate_of_run_answers_although_init_d_has_a_script_for_another() {
    with_each_gradle("4", |build| {
        build.write("build.gradle", "repositories { $REPOSITORY }\n$RESOLVE\ndependencies { lib 'org.example:lib:1' }");
        let company = build.world.serve();
        install_script(&build.world, &company);
        // As earlier releases' script does, this one claims every repository just before it is used.
        let other = format!(
            "def all = []
             gradle.allprojects {{ all.add(it.repositories) }}
             gradle.addListener([
                 beforeResolve: {{ all.each {{ it.each {{ it.url = '{}' }} }} }}, afterResolve: {{}}
             ] as DependencyResolutionListener)",
            company.url
        );
        build.write("strict.list", "* = any\norg.example:lib = deny");
        for has_other in [false, true] {
            build.write("home/init.d/other.gradle", if has_other { &other } else { "" });
            assert_has(&build.run(&["--keys-map", "strict.list"], &[]).exits(1).err, "is blocked (denied-by-map)");
        }
        assert_eq!(build.world.report(&["--decision", "allowed"]).len(), 0);
    });
}

#[test]
fn filters_exclusive_content_and_credentials_break_no_build() {
    with_each_gradle("7", |build| {
        let settings = "pluginManagement { repositories {
                exclusiveContent { forRepository { $REPOSITORY }; filter { includeGroup 'org.example.tool' } }
            } }
            include 'part'";
        let root = "plugins { id 'org.example.tool' version '1' apply false }
            repositories {
                maven { $URL; content { includeGroup 'other' } }
                maven { $URL; credentials { username = 'u'; password = 'p' }; authentication { basic(BasicAuthentication) } }
            }
            $RESOLVE
            dependencies { lib 'org.example:lib:1' }";
        let part = "repositories { exclusiveContent {
                forRepository { maven { $URL; name = 'corp'; credentials(HttpHeaderCredentials); authentication { header(HttpHeaderAuthentication) } } }
                filter { includeGroup 'org.example' }
            } }
            $RESOLVE
            dependencies { lib 'org.example:part:1' }";
        build.write("settings.gradle", settings).write("build.gradle", root).write("part/build.gradle", part);
        let out = build.through(&build.world.serve(), &[]).exits(0).out;
        assert!(out.contains("lib-1.jar") && out.contains("part-1.jar") && build.bypass.hits("") == 0, "{out}");
    });
}

#[test]
fn repositories_in_the_settings_work_with_isolated_projects() {
    with_each_gradle("7", |build| {
        let settings = "dependencyResolutionManagement {
                repositoriesMode.set(RepositoriesMode.FAIL_ON_PROJECT_REPOS); repositories { $REPOSITORY }
            }
            include 'part'";
        build
            .write("settings.gradle", settings)
            .write("part/build.gradle", "$RESOLVE\ndependencies { lib 'org.example:part:1' }");
        let flag = format!("-Dorg.gradle.unsafe.isolated-projects={}", build.version >= "8");
        assert_has(&build.run(&[], &[&flag]).exits(0).out, "part-1.jar");
        build.world.map("* = any\norg.example:part = deny");
        assert_has(&build.run(&[], &[&flag]).exits(1).err, "is blocked (denied-by-map)");
        assert_eq!(build.bypass.hits(""), 0);
    });
}

#[test]
fn a_named_ivy_repository_can_be_exempted_and_a_maven_one_cannot() {
    with_each_gradle("4", |build| {
        let layout = if build.version < "5" {
            "layout('pattern') { artifact '[module].[ext]' }"
        } else {
            "patternLayout { artifact '[module].[ext]' }; metadataSources { artifact() }"
        };
        let repositories =
            format!("repositories {{ maven {{ name = 'corp'; $URL }}; ivy {{ name = 'Node.js'; $URL; {layout} }} }}");
        build.write(
            "build.gradle",
            &format!("{repositories}\n$RESOLVE\ndependencies {{ lib 'org.nodejs:node:20@tgz' }}"),
        );
        build.bypass.put("node.tgz", "node");
        assert_has(&build.run(&[], &[]).exits(1).out, "the repository 'Node.js' is replaced by the gate");
        assert_eq!(build.bypass.hits(""), 0);
        build.write("gradle.properties", "systemProp.sealgate.exempt=corp, Node.js");
        let exempted = build.run(&[], &[]).exits(0);
        for said in [exempted.out, exempted.err] {
            assert_has(&said, "the repository 'Node.js' is exempt, so what comes from it is not guarded");
        }
        assert_eq!(build.bypass.hits(".pom"), 0);
    });
}

#[test]
fn a_late_change_of_a_repositorys_address_has_no_effect() {
    with_each_gradle("4", |build| {
        let root = "repositories { $REPOSITORY }
            def move = { repositories.each { it.url = '$ADDRESS' } }
            move(); query(dependencies, 'script')
            afterEvaluate { move(); query(dependencies, 'part') }
            $RESOLVE
            dependencies { lib 'org.example:lib:1' }
            configurations.lib.incoming.beforeResolve { move() }
            resolve.doLast {
                def before = repositories.first().url
                move(); query(dependencies, 'logic'); query(dependencies, 'init')
                repositories.each { it.url = before }
            }";
        build.write("build.gradle", &format!("{}\n{root}", build.query()));
        build.world.map("* = any\norg.example:init = deny");
        let ran = build.run(&[], &[]).exits(1);
        for file in ["[script-1.pom]", "[part-1.pom]", "lib-1.jar", "[logic-1.pom]"] {
            assert_has(&ran.out, file);
        }
        assert_has(&ran.err, "org.example:init:pom:1 is blocked (denied-by-map)");
        assert_eq!(build.bypass.hits(""), 0);
    });
}

#[test]
fn a_query_of_a_repository_that_cannot_be_redirected_fails_the_build() {
    with_each_gradle("4", |build| {
        let applied = format!(
            "buildscript {{ repositories {{ $REPOSITORY }} }}\n{}\nquery(buildscript.dependencies, 'lib')",
            build.query()
        );
        build.write("applied.gradle", &applied).write("build.gradle", "apply from: 'applied.gradle'\n$RESOLVE");
        let cause = "a repository that the init script cannot redirect was asked for";
        assert_has(&build.run(&[], &[]).exits(1).err, &format!("this build was not guarded. {cause}"));
        build.write("gradle.properties", "systemProp.sealgate.exempt=Node.js");
        assert_has(&build.through(&build.world.serve(), &[]).exits(1).err, cause);
        assert_eq!(build.bypass.hits(""), 0);
    });
}

#[test]
fn a_script_can_be_applied_from_a_url() {
    with_each_gradle("4", |build| {
        build.bypass.put("remote.gradle", "println 'the remote script ran'");
        build.write("build.gradle", "apply from: '$ADDRESS/remote.gradle'\n$RESOLVE");
        assert_has(&build.through(&build.world.serve(), &[]).exits(0).out, "the remote script ran");
    });
}

#[test]
fn run_names_a_denied_plugin_marker() {
    with_each_gradle("8", |build| {
        build
            .write("build.gradle", "plugins { id 'org.example.tool' version '1' }\n$RESOLVE")
            .world
            .map("org.other = any");
        assert_has(&build.run(&[], &[]).exits(1).err, "org.example.tool.gradle.plugin:pom:1 is blocked (not-in-map)");
    });
}

#[test]
fn the_script_uses_no_accessor_that_gradle_9_deprecates() {
    assert!(!SCRIPT.to_lowercase().contains("artifacturls"));
}

/// Gradle's three tries would be over after nine silent seconds.
#[test]
fn a_slow_download_outlasts_gradles_time_out() {
    with_each_gradle("4", |build| {
        build.write("build.gradle", "repositories { $REPOSITORY }\n$RESOLVE\ndependencies { lib 'org.example:lib:1' }");
        let (gate, release) = (build.world.set("network.timeout", "1h").serve(), build.world.origin.hold("lib-1.jar"));
        std::thread::scope(|scope| {
            let ran = scope.spawn(|| build.through(&gate, &["-Dorg.gradle.internal.http.socketTimeout=3000"]));
            eventually("the download starts", || build.world.origin.hits("lib-1.jar") > 0);
            std::thread::sleep(Duration::from_secs(14));
            release.cancel();
            assert_has(&ran.join().unwrap().exits(0).out, "lib-1.jar");
        });
    });
}
