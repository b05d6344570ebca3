//! The claims in Redis: one bitmap per state and year, one bit per block.

use panjika_model::State;

use panjika_router::Redis;

pub(crate) struct Bitmaps(pub(crate) Redis);

impl Bitmaps {
    /// Sets the blocks' bits and says which were set already. `None` when Redis is down.
    pub(crate) async fn claim(&self, state: State, year: i16, blocks: &[i32]) -> Option<Vec<bool>> {
        self.bits(state, year, blocks, true).await
    }

    /// Says which of the blocks' bits are set, and then sets them all if `set`.
    pub(crate) async fn bits(
        &self,
        state: State,
        year: i16,
        blocks: &[i32],
        set: bool,
    ) -> Option<Vec<bool>> {
        let mut command = redis::cmd("BITFIELD");
        command.arg(format!("panjika:pen:{state}:{year}"));
        for block in blocks {
            command
                .arg(if set { "SET" } else { "GET" })
                .arg("u1")
                .arg(block)
                .arg(set.then_some(1));
        }
        self.0.send(&command).await
    }

    pub(crate) async fn is_up(&self) -> bool {
        self.0.is_up().await
    }
}
