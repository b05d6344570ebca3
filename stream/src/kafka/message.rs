//! A batch as a Kafka message.

use chrono::DateTime;
use panjika_model::State;
use prost::Message;

use crate::Batch;
use crate::event::ChangeBatch;

const SCHEMA_VERSION: u32 = 1;

/// A header, and then the stored payload. Concatenated protobuf messages decode as one.
pub(super) fn encode(state: State, batch: &Batch) -> Vec<u8> {
    let header = ChangeBatch {
        schema_version: SCHEMA_VERSION,
        state: state.to_string(),
        position: batch.position,
        written_at: batch.written_at.timestamp_millis(),
        changes: Vec::new(),
    };
    [header.encode_to_vec().as_slice(), &batch.payload].concat()
}

/// A [`ChangeBatch`] without its changes, which only the consumer needs decoded.
#[derive(Message)]
struct Header {
    #[prost(uint32, tag = 1)]
    schema_version: u32,
    #[prost(string, tag = 2)]
    state: String,
    #[prost(int64, tag = 3)]
    position: i64,
    #[prost(int64, tag = 4)]
    written_at: i64,
}

pub(crate) fn decode(state: State, payload: &[u8]) -> Result<Batch, String> {
    let header = Header::decode(payload).map_err(|error| error.to_string())?;
    if header.schema_version != SCHEMA_VERSION
        || header.state != state.as_str()
        || header.position < 1
    {
        return Err(format!("not a version {SCHEMA_VERSION} batch of {state}"));
    }
    let written_at =
        DateTime::from_timestamp_millis(header.written_at).ok_or("its time is impossible")?;
    Ok(Batch {
        position: header.position,
        written_at,
        payload: payload.to_vec(),
    })
}
