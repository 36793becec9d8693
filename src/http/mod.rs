//! The HTTP layer, between `gate` and `cli`.
//!
//! `repository` serves Maven clients at `/maven2/`, with their `denials` beside it. `admin` serves the review pages,
//! the API and the probes. Each runs on its own `listener`.

mod access;
pub mod admin;
mod body;
mod denials;
mod file;
mod html;
mod interim;
mod listener;
mod misses;
pub mod problem;
mod repository;
mod request_body;
mod socket;
mod tls;

pub use access::{Access, Credentials};
pub use body::Body;
pub use listener::{Connection, Handler, Listener};
pub use misses::Misses;
pub use repository::Repository;
pub use tls::Tls;

pub type Request = hyper::Request<hyper::body::Incoming>;
pub type Response = hyper::Response<Body>;
