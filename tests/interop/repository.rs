//! A small signed repository for the clients to resolve from.

use crate::support::{Server, World, zip};

/// Publishes `FILE-VERSION.pom` and its jar in the folder of `org.example:MODULE`.
pub fn publish(world: &World, module: &str, file: &str, version: &str, more: &str) -> String {
    let stem = format!("org/example/{module}/{version}/{file}-{version}");
    let pom = format!(
        "<project><modelVersion>4.0.0</modelVersion><groupId>org.example</groupId><artifactId>{file}</artifactId>\
         <version>{version}</version>{more}</project>"
    );
    world.origin.publish(&format!("{stem}.pom"), pom.as_bytes(), &world.signer);
    world.origin.publish(&format!("{stem}.jar"), &zip("name", file), &world.signer);
    stem
}

/// `app` needs `lib`, whose versions only a listing has.
pub fn repository(lib: &str) -> (World, Server, String) {
    let world = World::local();
    let needs = "<dependencies><dependency><groupId>org.example</groupId><artifactId>lib</artifactId>\
                 <version>VERSION</version></dependency></dependencies>";
    let app = publish(&world, "app", "app", "1", &needs.replace("VERSION", lib));
    ["1", "2"].iter().for_each(|version| drop(publish(&world, "lib", "lib", version, "")));
    world.origin.put("org/example/lib/", r#"<a href="1/">1/</a> <a href="2/">2/</a>"#);
    let gate = world.serve();
    (world, gate, app)
}
