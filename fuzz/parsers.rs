//! The pure layer, compiled from the gate's own source, so that its library need not make it public.

#[allow(unused_imports, reason = "one macro is for the settings, which are not compiled here")]
#[path = "../src/pure/mod.rs"]
pub mod pure;
