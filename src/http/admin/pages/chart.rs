//! Decisions over time, as inline SVG. Denials get a panel of their own, as a few would vanish beside the allowed.

use maud::{Markup, html};

use super::parts::number;
use crate::http::html::label;
use crate::io::audit::overview::{Bucket, Overview};
use crate::pure::policy::Decision;

const LEFT: f64 = 56.0;

struct Panel {
    name: &'static str,
    decisions: &'static [Decision],
    top: f64,
    height: f64,
}

const PANELS: [Panel; 2] = [
    Panel { name: "Allowed", decisions: &[Decision::Allowed], top: 16.0, height: 98.0 },
    Panel {
        name: "Not allowed",
        decisions: &[Decision::Denied, Decision::WouldDeny, Decision::Unavailable],
        top: 144.0,
        height: 50.0,
    },
];

/// Draws a wide and a narrow chart. The style sheet shows the one that fits the screen.
pub fn chart(overview: &Overview) -> Markup {
    html! { (drawn(overview, "wide", 1120.0, 8)) (drawn(overview, "narrow", 340.0, 3)) }
}

fn drawn(overview: &Overview, class: &str, width: f64, most_labels: usize) -> Markup {
    let buckets = &overview.buckets;
    let step = (width - LEFT) / buckets.len().max(1) as f64;
    // Labels fall on round times, and the last one stops short of the edge.
    let per_label =
        [1, 2, 3, 4, 6, 8, 12, 15, 24, 36].into_iter().find(|count| buckets.len() <= count * most_labels).unwrap_or(36)
            as i64;
    let label_seconds = overview.bucket_seconds * per_label;
    let pattern = match label_seconds {
        ..=10_800 => "%H:%M",
        seconds if seconds % 86_400 != 0 => "%b %-d %H:%M",
        10_801..=604_800 => "%b %-d",
        _ => "%b %-d %Y",
    };
    let labelled = buckets
        .iter()
        .enumerate()
        .filter(|(_, bucket)| (bucket.start.0 / 1000) % label_seconds < overview.bucket_seconds);
    let labels = labelled.map(|(index, bucket)| (LEFT + index as f64 * step, bucket.start.format(pattern)));
    html! {
        svg.chart.(class) viewBox={ "0 0 " (width) " 220" } role="img" aria-label="Decisions over time" {
            @for panel in &PANELS { (panel.draw(buckets, step, width)) }
            @for (x, time) in labels.filter(|(x, _)| *x < width - 80.0) { text x=(round(x)) y="213" { (time) } }
        }
    }
}

impl Panel {
    fn draw(&self, buckets: &[Bucket], step: f64, width: f64) -> Markup {
        let total = |bucket: &Bucket| self.decisions.iter().map(|decision| bucket.counts.of(*decision)).sum::<u64>();
        let ceiling = round_up(buckets.iter().map(total).max().unwrap_or(0));
        let floor = self.top + self.height;
        html! {
            text x=(LEFT) y=(self.top - 5.0) { (self.name) }
            @for (y, value) in [(self.top, ceiling), (floor, 0)] {
                line x1=(LEFT) x2=(width) y1=(y) y2=(y) {}
                text x=(LEFT - 8.0) y=(y + 4.0) text-anchor="end" { (number(value)) }
            }
            @for (index, bucket) in buckets.iter().enumerate() {
                @for (decision, count, top, height) in self.stack(bucket, ceiling) {
                    rect.(decision.name()) x=(round(LEFT + (index as f64 + 0.12) * step)) width=(round(step * 0.76))
                        y=(round(top)) height=(round(height)) rx="1.5" {
                        title { (label(decision)) ": " (number(count)) " from " (bucket.start.plain()) }
                    }
                }
            }
        }
    }

    /// Each decision's count, with the top and the height of its bar.
    fn stack(&self, bucket: &Bucket, ceiling: u64) -> Vec<(Decision, u64, f64, f64)> {
        let counts = self.decisions.iter().map(|decision| (*decision, bucket.counts.of(*decision)));
        let bars = counts.filter(|(_, count)| *count > 0).scan(self.top + self.height, |top, (decision, count)| {
            let height = (count as f64 / ceiling as f64 * self.height).max(2.0);
            *top -= height;
            Some((decision, count, *top, height))
        });
        bars.collect()
    }
}

/// The next of 1, 2, 5, 10, 20, 50 and so on.
fn round_up(count: u64) -> u64 {
    let magnitude = 10_u64.pow(count.max(1).ilog10());
    [1, 2, 5, 10].map(|digit| digit * magnitude).into_iter().find(|round| *round >= count).unwrap_or(count)
}

fn round(coordinate: f64) -> String {
    format!("{coordinate:.1}")
}
