//! What is known of the school codes that a file has named so far. A state has too many old codes
//! to read them all for one school's file.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use panjika_model::{SchoolCode, State, Stated, StudentFields};
use panjika_sheets::{Record, Row};

#[derive(Default)]
pub(super) struct Aliases {
    /// Each code that has been looked up, with the one that replaced it.
    known: HashMap<SchoolCode, Option<SchoolCode>>,
    /// States that did not answer, and are not asked again.
    silent: BTreeSet<State>,
}

impl Aliases {
    /// Gives each row the latest code that is known. Returns the codes that are still to be looked up.
    pub(super) fn apply(&self, rows: &mut [Row]) -> BTreeMap<State, BTreeSet<SchoolCode>> {
        let mut unknown = BTreeMap::<State, BTreeSet<SchoolCode>>::new();
        let mut latest = |mut code: SchoolCode| loop {
            match self.known.get(&code) {
                Some(Some(new)) => code = *new,
                None if !self.silent.contains(&code.state()) => {
                    unknown.entry(code.state()).or_default().insert(code);
                    return code;
                }
                _ => return code,
            }
        };
        for row in rows {
            match &mut row.record {
                Some(Record::Student(StudentFields {
                    school_udise_code: Some(code),
                    ..
                })) => *code = latest(*code),
                Some(Record::Other(values)) => {
                    if let Some(code) = values.parsed("school_udise_code") {
                        values["school_udise_code"] = latest(code).as_str().into();
                    }
                }
                _ => {}
            }
        }
        unknown
    }

    pub(super) fn learn(
        &mut self,
        asked: &BTreeSet<SchoolCode>,
        new_codes: &HashMap<SchoolCode, SchoolCode>,
    ) {
        let answers = asked
            .iter()
            .map(|code| (*code, new_codes.get(code).copied()));
        self.known.extend(answers);
    }

    pub(super) fn give_up_on(&mut self, state: State) {
        self.silent.insert(state);
    }
}
