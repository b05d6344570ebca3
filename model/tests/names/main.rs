//! Names through the public interface. The examples here are model-made.

mod index;
mod likeness;
mod properties;
mod ranking;
mod recall;
mod scripts;
