//! Claiming blocks of serials, and reserving PENs from them.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Mutex;

use chrono::Datelike;
use panjika_model::{Pen, State, today};
use panjika_router::Redis;
use tokio_postgres::{Client, Error};
use uuid::Uuid;

use crate::BLOCK;
use crate::bitmap::Bitmaps;

/// A claim waits for the disk, so a large upload claims for several of its chunks at once.
const BULK_BLOCKS: usize = 16;

type Serials = Vec<Range<u32>>;

pub struct Issuer {
    bitmaps: Bitmaps,
    /// Claimed and unused serials. They are lost, never reissued, when the process ends.
    stock: Mutex<HashMap<(State, i16), Serials>>,
}

/// Serials that one writer may use. Those that it does not take go back into stock.
pub struct Reservation<'a> {
    issuer: &'a Issuer,
    state: State,
    year: i16,
    serials: Serials,
    new_blocks: Vec<i32>,
}

impl Reservation<'_> {
    /// The year, and the blocks that were claimed to make this reservation.
    pub fn new_blocks(&self) -> (i16, &[i32]) {
        (self.year, &self.new_blocks)
    }
}

impl Issuer {
    pub fn new(redis: Redis) -> Self {
        Self {
            bitmaps: Bitmaps(redis),
            stock: Mutex::default(),
        }
    }

    pub async fn redis_is_up(&self) -> bool {
        self.bitmaps.is_up().await
    }

    /// Reserves at least `count` PENs. `shard` is the state's, outside any transaction: a claim
    /// must stand even if the write that it was made for is rolled back.
    pub async fn reserve(
        &self,
        shard: &Client,
        state: State,
        count: usize,
    ) -> Result<Reservation<'_>, Error> {
        let year = today().year() as i16;
        let mut reservation = Reservation {
            issuer: self,
            state,
            year,
            serials: Vec::new(),
            new_blocks: Vec::new(),
        };
        let mut lacking = count;
        {
            let mut stock = self.stock.lock().expect("never poisoned");
            let stock = stock.entry((state, year)).or_default();
            while lacking > 0
                && let Some(mut serials) = stock.pop()
            {
                if serials.len() > lacking {
                    let split = serials.start + lacking as u32;
                    stock.push(split..serials.end);
                    serials.end = split;
                }
                lacking -= serials.len();
                reservation.serials.push(serials);
            }
        }
        let least = if count > BLOCK as usize {
            BULK_BLOCKS
        } else {
            1
        };
        while lacking > 0 {
            let blocks = lacking.div_ceil(BLOCK as usize).max(least);
            for block in self.claim(shard, state, year, blocks).await? {
                let first = block as u32 * BLOCK;
                reservation.new_blocks.push(block);
                reservation.serials.push(first..first + BLOCK);
                lacking = lacking.saturating_sub(BLOCK as usize);
            }
        }
        reservation.serials.reverse();
        Ok(reservation)
    }

    /// Draws `count` blocks and returns those that were unclaimed.
    async fn claim(
        &self,
        shard: &Client,
        state: State,
        year: i16,
        count: usize,
    ) -> Result<Vec<i32>, Error> {
        let mut blocks: Vec<i32> = (0..count).map(|_| random_block()).collect();
        let taken = self.bitmaps.claim(state, year, &blocks).await;
        if let Some(taken) = &taken {
            let mut taken = taken.iter();
            blocks.retain(|_| taken.next() == Some(&false));
        }
        blocks.sort_unstable();
        let record = "INSERT INTO pen_blocks SELECT $1, unnest($2::integer[]) ON CONFLICT DO NOTHING RETURNING block";
        let granted = shard.query(record, &[&year, &blocks]).await?;
        if taken.is_some() && granted.len() < blocks.len() {
            tracing::warn!(%state, "Redis had forgotten PEN claims; restoring them from the shard");
            self.restore(shard, state).await?;
        }
        granted.iter().map(|row| row.try_get("block")).collect()
    }

    /// Copies a state's claims from its shard into Redis. Returns how many Redis lacked, or
    /// `None` when Redis is down.
    pub async fn restore(&self, shard: &Client, state: State) -> Result<Option<usize>, Error> {
        self.compare(shard, state, true).await
    }

    /// Counts the claims that Redis lacks, and changes nothing.
    pub async fn count_missing_claims(
        &self,
        shard: &Client,
        state: State,
    ) -> Result<Option<usize>, Error> {
        self.compare(shard, state, false).await
    }

    async fn compare(
        &self,
        shard: &Client,
        state: State,
        restore: bool,
    ) -> Result<Option<usize>, Error> {
        let mut lacked = 0;
        for row in shard
            .query(
                "SELECT year, array_agg(block) AS blocks FROM pen_blocks GROUP BY year",
                &[],
            )
            .await?
        {
            let blocks: Vec<i32> = row.try_get("blocks")?;
            for blocks in blocks.chunks(4096) {
                let Some(taken) = self
                    .bitmaps
                    .bits(state, row.try_get("year")?, blocks, restore)
                    .await
                else {
                    return Ok(None);
                };
                lacked += taken.iter().filter(|taken| !**taken).count();
            }
        }
        Ok(Some(lacked))
    }
}

fn random_block() -> i32 {
    // The first 32 bits of a version 4 UUID are all random.
    (Uuid::new_v4().as_fields().0 % (Pen::SERIALS / BLOCK)) as i32
}

impl Iterator for Reservation<'_> {
    type Item = Pen;

    fn next(&mut self) -> Option<Pen> {
        loop {
            match self.serials.last_mut()?.next() {
                Some(serial) => return Some(Pen::new(self.state, self.year as u16, serial)),
                None => self.serials.pop(),
            };
        }
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        let mut stock = self.issuer.stock.lock().expect("never poisoned");
        let unused = self.serials.drain(..).filter(|serials| !serials.is_empty());
        stock
            .entry((self.state, self.year))
            .or_default()
            .extend(unused);
    }
}
