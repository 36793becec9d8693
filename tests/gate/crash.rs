//! SIGKILL at random moments under load. `scripts/soak` runs this with 200 rounds.

use std::time::Duration;

use rustix::process::Signal;

use crate::support::{Load, World, eventually};

#[test]
fn a_kill_tears_no_file_and_loses_no_answered_denial() {
    let rounds = std::env::var("TEST_CRASH_ROUNDS").map_or(5, |rounds| rounds.parse().unwrap());
    let (world, mut load, mut random) = (World::new(), Load::default(), fastrand::Rng::with_seed(7));
    for round in 0..rounds {
        load.publish_more(&world, 12);
        let gate = world.serve();
        load.run(&[&gate], round, || {
            std::thread::sleep(Duration::from_millis(random.u64(0..300)));
            gate.signal(Signal::KILL);
        });
    }
    let gate = world.serve();
    load.run(&[&gate], rounds, || {
        eventually("both kinds are answered", || load.denials.lock().len() > 20 && load.releases.lock().len() > 8)
    });
    eventually("half-written files are swept away", || {
        world.folder().join("data/staging").read_dir().unwrap().count() == 0
    });
    drop(gate);
    load.assert_recorded(&world);
    world.run(&["cache", "verify"]).exits(0);
    println!(
        "{rounds} kills, {} denials and {} released files checked",
        load.denials.lock().len(),
        load.releases.lock().len()
    );
}
