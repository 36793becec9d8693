//! HTTP: the listeners that both doors share, and the repository at `/maven2/`.

mod access;
pub mod admin;
mod body;
mod file;
mod interim;
mod listener;
mod misses;
pub mod problem;
mod repository;
mod socket;
mod tls;

pub use access::Access;
pub use body::Body;
pub use listener::{Connection, Handler, Listener};
pub use misses::Misses;
pub use repository::Repository;

pub type Request = hyper::Request<hyper::body::Incoming>;
pub type Response = hyper::Response<Body>;
