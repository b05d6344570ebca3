//! Names through the public interface. The examples here are model-made.

mod index;
mod likeness;
mod matching;
mod properties;
mod ranking;
mod recall;
mod roster;
mod scripts;
