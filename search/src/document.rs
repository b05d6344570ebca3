//! A student as the engine holds it. Names are analysed here, so the engine needs no plugin.

use panjika_model::name::{Name, Word};
use panjika_model::{Invalid, Pen, SchoolCode, State};
use panjika_stream::event::StudentChange;
use serde::Serialize;

use crate::terms::joined_keys;

/// How many characters of a PEN name its bucket.
pub(crate) const BUCKET_LENGTH: usize = 12;

pub struct Document {
    pub pen: Pen,
    pub version: i32,
    pub name: String,
    pub born: String,
    pub school: SchoolCode,
    pub district: String,
    /// An archived student stays in the index: the engine forgets a deletion's version in a minute.
    pub active: bool,
}

#[derive(Serialize)]
struct Source<'a> {
    pen: Pen,
    bucket: &'a str,
    checksum: u32,
    name: &'a str,
    whole: String,
    plain: Vec<&'a str>,
    spelling: Vec<&'a str>,
    key: Vec<&'a str>,
    initial: Vec<&'a str>,
    words: usize,
    born: &'a str,
    state: State,
    district: &'a str,
    school: SchoolCode,
    active: bool,
}

impl Document {
    pub(crate) fn from_change(version: i32, change: &StudentChange) -> Result<Self, String> {
        let after = change.after.as_ref().ok_or("the change has no student")?;
        let invalid = |field: &'static str| move |why: Invalid| format!("{field} {why}");
        Ok(Self {
            pen: change.pen.parse().map_err(invalid("pen"))?,
            version: Some(version)
                .filter(|version| *version > 0)
                .ok_or("the version is below 1")?,
            name: after.full_name.clone(),
            born: after.date_of_birth.clone(),
            school: after
                .school_udise_code
                .parse()
                .map_err(invalid("school_udise_code"))?,
            district: after.district_code.clone(),
            active: after.status == "active",
        })
    }

    /// The start of the PEN, which up to 4,096 documents share.
    pub(crate) fn bucket(&self) -> &str {
        &self.pen.as_str()[..BUCKET_LENGTH]
    }

    /// A CRC of the document's fields. At 32 bits, a bucket's sum is exact in the engine's doubles.
    pub(crate) fn checksum(&self) -> u32 {
        let mut crc = crc32fast::Hasher::new();
        [
            self.pen.as_str(),
            &self.name,
            &self.born,
            self.school.as_str(),
            &self.district,
        ]
        .iter()
        .for_each(|text| crc.update(text.as_bytes()));
        crc.update(&[self.active.into()]);
        crc.update(&self.version.to_be_bytes());
        crc.finalize()
    }

    /// The two lines of a bulk request. With the record's version as the document's, a repeated or
    /// late write changes nothing.
    pub fn bulk_lines(&self) -> String {
        let name = Name::new(&self.name);
        let each = |part: fn(&Word) -> &str| name.words().iter().map(part).collect::<Vec<_>>();
        let joined = joined_keys(&name);
        let source = Source {
            pen: self.pen,
            bucket: self.bucket(),
            checksum: self.checksum(),
            name: &self.name,
            whole: name.spelling(),
            plain: each(Word::plain),
            spelling: each(Word::spelling),
            key: each(Word::key)
                .into_iter()
                .chain(joined.iter().map(String::as_str))
                .collect(),
            initial: each(Word::initial),
            words: name.words().len(),
            born: &self.born,
            state: self.school.state(),
            district: &self.district,
            school: self.school,
            active: self.active,
        };
        let source = serde_json::to_string(&source).expect("it has only text keys");
        format!(
            "{{\"index\":{{\"_id\":\"{}\",\"version\":{},\"version_type\":\"external\"}}}}\n{source}\n",
            self.pen, self.version
        )
    }
}
