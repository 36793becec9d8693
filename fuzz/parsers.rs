//! The parsers, compiled from the gate's own source, so that its library need not make them public.

#[path = "../src/fingerprint.rs"]
pub mod fingerprint;
#[path = "../src/keysmap/mod.rs"]
pub mod keysmap;
#[path = "../src/maven/mod.rs"]
pub mod maven;
#[path = "../src/text.rs"]
pub mod text;
