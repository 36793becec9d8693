//! Tests the audit trail against a plain list of its records, with batches of many sizes.

use std::ops::ControlFlow;
use std::time::Duration;

use super::blocks::{BLOCK, Order};
use super::chain::{self, Appender, QueuedRecord};
use super::prune::Retention;
use super::{
    Event, EventKind, Filter, RecordPayload, Requester, SerializedPayload, SerializedRequester, query, verify,
};
use crate::io::runtime::clock;
use crate::io::store::db::{Database, Durability, Sql, params};
use crate::io::store::schema;
use crate::pure::base::time::Time;

const HOUR: Duration = Duration::from_secs(3600);

struct Model {
    db: Database,
    appender: Appender,
    /// Each record's number, time and detail.
    records: Vec<(i64, Time, String)>,
    _folder: tempfile::TempDir,
}

impl Model {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let db = Database::sqlite(&folder.path().join("trail.db"));
        schema::migrate(&db).unwrap();
        Self { db, appender: Appender::default(), records: Vec::new(), _folder: folder }
    }

    /// Appends a batch of `count` records, of which the first `old` are two hours old.
    fn append(&mut self, count: usize, old: usize) {
        let (requester, now) = (SerializedRequester::new(Requester::default()), clock::now());
        let payloads =
            ["a", "b", "c"].map(|detail| (detail, SerializedPayload::of_event(&Event::new(EventKind::Purge, detail))));
        let time = |at: usize| if at < old { now - 2 * HOUR } else { now } - Duration::from_millis(at as u64);
        let record = |at: usize| QueuedRecord {
            time: time(at),
            payload: payloads[at % 3].1.clone(),
            requester: requester.clone(),
        };
        let batch: Vec<_> = (0..count).map(record).collect();
        let first = self.db.write(Durability::Eventual, |sql| chain::append(sql, &mut self.appender, &batch)).unwrap();
        self.records.extend((0..count).map(|at| (first + at as i64, time(at), payloads[at % 3].0.to_owned())));
    }

    fn found(&self, after: Option<i64>) -> Vec<(i64, Time, String)> {
        let (filter, mut found) = (Filter { after, events: true, ..Filter::default() }, Vec::new());
        let search = |sql: &mut Sql| {
            query::records(sql, &filter, Order::OldestFirst, |record| {
                if let RecordPayload::Event(Event { event: EventKind::Purge, detail, .. }) = &**record.payload {
                    found.push((record.number.unwrap(), record.time, detail.clone()));
                }
                Ok(ControlFlow::Continue(()))
            })
        };
        self.db.read(search).unwrap();
        found
    }

    fn flaw(&self) -> Option<String> {
        self.db.snapshot(|sql| verify::verify(sql, None, |_, _| {})).unwrap().err().map(|flaw| flaw.to_string())
    }

    fn change(&self, job: impl FnOnce(&mut Sql) -> anyhow::Result<u64>) {
        assert_eq!(self.db.write(Durability::Eventual, job).unwrap(), 1);
    }
}

#[test]
fn every_record_is_found_and_verified_and_a_prune_may_end_anywhere() {
    for seed in 0..12 {
        let (mut random, mut model) = (fastrand::Rng::with_seed(seed), Model::new());
        let mut old = [1, 63, 64, 100, 4095, 4096, 4097, 4500][seed as usize % 8];
        let pruned = old;
        while model.records.len() < BLOCK as usize + 600 {
            let count = random.choice([1, 63, 64, 65, 700, 4096]).unwrap();
            model.append(count, old);
            old = old.saturating_sub(count);
        }
        assert_eq!((model.found(None), model.flaw()), (model.records.clone(), None), "seed {seed}");
        Retention::new(HOUR, clock::now()).prune(&model.db, clock::now()).unwrap();
        model.records.drain(..pruned);
        model.append(BLOCK as usize, 0);
        assert_eq!((model.found(None), model.flaw()), (model.records.clone(), None), "seed {seed}");
        let at = model.records.len() - random.usize(1..BLOCK as usize);
        assert_eq!(model.found(Some(model.records[at].0)), model.records[at + 1..], "seed {seed}");
    }
}

#[test]
fn a_clock_that_leaps_a_year_ahead_prunes_nothing_even_after_a_restart() {
    let mut model = Model::new();
    model.append(10, 3);
    let (now, year) = (clock::now(), HOUR * 24 * 365);
    let mut retention = Retention::new(HOUR * 24, now);
    retention.prune(&model.db, now).unwrap();
    retention.prune(&model.db, now + year).unwrap();
    Retention::new(HOUR * 24, now + year).prune(&model.db, now + year).unwrap();
    assert_eq!(model.found(None), model.records);
    Retention::new(HOUR, now).prune(&model.db, now).unwrap();
    assert_eq!(model.found(None), model.records[3..]);
}

#[test]
fn verify_names_the_record_that_was_changed_in_a_run() {
    let mut model = Model::new();
    [2, 64, 1].into_iter().for_each(|count| model.append(count, 0));
    let read = |sql: &mut Sql| sql.all("SELECT entries FROM record_runs", &[], |row| Ok(row.bytes(0)?.to_vec()));
    let [run] = &model.db.read(read).unwrap()[..] else { panic!("the batch of 64 is not one run") };
    let flaw_with = |seq: i64, entries: &[u8]| {
        model.change(|sql| sql.execute("UPDATE record_runs SET seq = $1, entries = $2", params![seq, entries]));
        model.flaw().unwrap_or_default()
    };
    for at in (0..48).chain(run.len() - 48..run.len()) {
        let mut changed = run.clone();
        changed[at] ^= 1;
        assert_eq!(flaw_with(3, &changed), format!("record {} was changed", 3 + at / 48));
    }
    assert_eq!(flaw_with(3, &run[..10 * 48]), "record 13 is missing");
    assert_eq!(flaw_with(4, &run[48..]), "record 3 is missing");
    for misshapen in [&[][..], &run[1..], &[run, &[0][..]].concat(), &run.repeat(64)] {
        assert_eq!(flaw_with(3, misshapen), "record 3 was changed");
    }
    assert_eq!(flaw_with(3, &run.repeat(2)), "record 67 was changed");
    assert_eq!(flaw_with(3, run), "");
    for (seq, flaw) in [
        (-5, "the table record_runs has the row -5"),
        (1, "record 1 was changed"),
        (10, "record 10 was changed"),
        (68, "record 68 was changed"),
        (i64::MAX, "record 68 is missing"),
    ] {
        model.change(|sql| sql.execute("INSERT INTO record_runs VALUES ($1, $2)", params![seq, &run[..48]]));
        assert!(model.flaw().unwrap().starts_with(flaw), "{seq}: {:?}", model.flaw());
        model.change(|sql| sql.execute("DELETE FROM record_runs WHERE seq = $1", params![seq]));
    }
}
